"""Sojourn laws, the semi-Markov model and its file."""

from smsim.models.laws.base import Law
from smsim.models.laws.catalogue import LAWS, make_law
from smsim.models.model import Model, as_model, load_model

__all__ = ["LAWS", "Law", "Model", "as_model", "load_model", "make_law"]
