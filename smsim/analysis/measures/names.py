"""The measures' names as they stand on an axis or at the head of a column."""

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
