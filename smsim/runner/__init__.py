"""Studies: their definition, their replications, and the folder that keeps them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Names load on first use, so that a worker starts without xarray and a reader without numba.
_HOMES = {
    "Study": "study",
    "load_study": "study",
    "load_results": "results",
    "replay": "replaying",
}

__all__ = list(_HOMES)

if TYPE_CHECKING:
    from smsim.runner.replaying import replay as replay
    from smsim.runner.results import load_results as load_results
    from smsim.runner.study import Study as Study
    from smsim.runner.study import load_study as load_study
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
