"""Assertions for a test suite, hard models, and the search for a counterexample."""

from smsim.testing.assertions import assert_no_worse, assert_valid
from smsim.testing.hard_models import HARD_MODELS, hard_study
from smsim.testing.search.result import Search
from smsim.testing.search.searching import assert_no_counterexample, find_counterexample
from smsim.testing.search.sketch import FEATURES

__all__ = [
    "FEATURES",
    "HARD_MODELS",
    "Search",
    "assert_no_counterexample",
    "assert_no_worse",
    "assert_valid",
    "find_counterexample",
    "hard_study",
]
