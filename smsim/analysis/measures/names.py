"""The measures' names as they stand on an axis or at the head of a column."""

from collections.abc import Container

_NAMES = {
    "rmse": "RMSE",
    "mse": "MSE",
    "empirical_se": "empirical SE",
    "model_se": "model SE",
    "analytic_se": "analytic SE",
    "se_ratio": "model SE / empirical SE",
    "relative_error": "error of the model SE (%)",
    "relative_precision": "gain in precision (%)",
    "z_mean": "mean of z",
    "z_sd": "SD of z",
}


def measure_name(measure: str) -> str:
    """The name of a variable of `summarize`, in the words of a paper."""
    return _NAMES.get(measure, measure.replace("_", " "))


def study_name(factor: str, measures: Container[object]) -> str:
    """A factor's name in the study. A summary adds "_factor" to one that a measure has too."""
    stem = factor.removesuffix("_factor")
    return stem if stem in measures else factor
