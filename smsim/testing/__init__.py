"""Assertions for a test suite, and hard models to try an estimator on."""

from smsim.testing.assertions import assert_no_worse, assert_valid
from smsim.testing.hard_models import HARD_MODELS, hard_study

__all__ = ["HARD_MODELS", "assert_no_worse", "assert_valid", "hard_study"]
