"""Models on which estimators go wrong, each with a study to try them in."""

import tomllib
from importlib.resources import files

from smsim.errors import InputError, unknown
from smsim.study.study import Study

REPLICATIONS = 5_000

_STUDIES = tomllib.loads(files(__package__).joinpath("hard_models.toml").read_text("utf-8"))

HARD_MODELS: dict[str, str] = {name: keys["model"]["name"] for name, keys in _STUDIES.items()}
"""The name of each model, and what makes it hard."""


def hard_study(name: str) -> Study:
    """The study of one of `HARD_MODELS`, with the product-limit estimator.

    Parameters
    ----------
    name : str
        A key of `HARD_MODELS`.

    Returns
    -------
    Study
        It has the model, and the quantities, times and sample sizes at which the model is hard.

    Examples
    --------
    >>> from smsim.testing import hard_study
    >>> study = hard_study("rare_failure")
    >>> study.replications, study.model.time
    (5000, 'discrete')
    """
    if name not in _STUDIES:
        raise InputError(unknown("hard model", name, _STUDIES))
    return Study(name=name, replications=REPLICATIONS, estimators="product_limit", **_STUDIES[name])
