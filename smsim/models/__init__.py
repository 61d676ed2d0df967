"""Sojourn laws, the semi-Markov model and its file."""

from smsim.models.catalogue import LAWS, make_law
from smsim.models.law import Law
from smsim.models.model import Model, as_model, load_model

__all__ = ["LAWS", "Law", "Model", "as_model", "load_model", "make_law"]
