"""From trajectories to estimates, with their standard errors and intervals."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Names load on first use, so that the analysis can have the intervals without the solver.
_HOMES = {
    "estimate": "observed",
    "fit": "likelihood.fitting",
    "plan": "planning",
    "RecursiveEstimator": "stream",
    "Target": "user",
    "plug_in_bandwidth": "bandwidth",
}

__all__ = list(_HOMES)

if TYPE_CHECKING:
    from smsim.estimators.bandwidth import plug_in_bandwidth as plug_in_bandwidth
    from smsim.estimators.likelihood.fitting import fit as fit
    from smsim.estimators.observed import estimate as estimate
    from smsim.estimators.planning import plan as plan
    from smsim.estimators.stream import RecursiveEstimator as RecursiveEstimator
    from smsim.estimators.user import Target as Target
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
