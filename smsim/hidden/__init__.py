"""Hidden semi-Markov models: the state behind a signal, now and later, and the model behind it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Names load on first use, so that writing observations does not wait for the fit's libraries.
_HOMES = {
    "infer": "inference",
    "forecast": "forecasting",
    "fit": "fitting",
    "HiddenFit": "result",
    "read_observations": "reading",
    "observation_frame": "observations",
}

__all__ = list(_HOMES)

if TYPE_CHECKING:
    from smsim.hidden.fitting import fit as fit
    from smsim.hidden.forecasting import forecast as forecast
    from smsim.hidden.inference import infer as infer
    from smsim.hidden.observations import observation_frame as observation_frame
    from smsim.hidden.reading import read_observations as read_observations
    from smsim.hidden.result import HiddenFit as HiddenFit
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted(__all__)
