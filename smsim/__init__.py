"""Monte Carlo studies of semi-Markov estimators, judged against exact answers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that `smsim --help` does not wait for numba, SciPy and xarray.
_HOMES = {
    "InputError": "errors",
    "SmsimWarning": "errors",
    "Model": "models",
    "load_model": "models",
    "Trajectory": "trajectories",
    "simulate": "trajectories",
    "read_trajectories": "trajectories.reading",
    "solve": "analytic",
    "solve_renewal": "analytic",
    "define_quantity": "analytic",
    "RewardLimit": "analytic.reward_normal",
    "estimate": "estimators",
    "fit": "estimators",
    "plan": "estimators",
    "RecursiveEstimator": "estimators",
    "Study": "runner",
    "load_study": "runner",
    "load_results": "runner",
    "replay": "runner",
    "summarize": "analysis",
    "check": "analysis",
    "compare": "analysis",
    "run": "workflow",
    "merge": "workflow",
}
_SUBPACKAGES = ("hidden", "report", "testing")

__all__ = [*_HOMES, *_SUBPACKAGES]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _SUBPACKAGES:
            return import_module(f"smsim.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'smsim' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"smsim.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
