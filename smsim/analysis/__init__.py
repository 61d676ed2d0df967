"""Performance measures, verdicts and comparisons, from datasets of estimates and nothing else."""

from smsim.analysis.checks import judge
from smsim.analysis.results import Analysis, analyse, check
from smsim.analysis.summary import summarize
from smsim.analysis.tolerances import Tolerances
from smsim.analysis.verdict import Check, Verdict

__all__ = ["Analysis", "Check", "Tolerances", "Verdict", "analyse", "check", "judge", "summarize"]
