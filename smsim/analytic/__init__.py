"""Quantities of a semi-Markov kernel: their values, their variances and their errors."""

from smsim.analytic.arguments import ask, ask_model, find_quantity
from smsim.analytic.catalogue import QUANTITIES
from smsim.analytic.evaluation import evaluate
from smsim.analytic.quantity import Quantity, Question
from smsim.analytic.renewal.delta_method import Answer
from smsim.analytic.solving import solve, solve_renewal
from smsim.analytic.user_quantities import define_quantity

__all__ = [
    "QUANTITIES",
    "Answer",
    "Quantity",
    "Question",
    "ask",
    "ask_model",
    "define_quantity",
    "evaluate",
    "find_quantity",
    "solve",
    "solve_renewal",
]
