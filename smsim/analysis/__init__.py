"""Performance measures, verdicts and comparisons, from datasets of estimates and nothing else."""

from smsim.analysis.comparison.changes import Change, Comparison, compare
from smsim.analysis.estimates_file import read_estimates
from smsim.analysis.measures.summary import summarize
from smsim.analysis.results import Analysis, analyse, check
from smsim.analysis.verdicts.checks import judge
from smsim.analysis.verdicts.tolerances import Margins, Tolerances
from smsim.analysis.verdicts.verdict import Check, Verdict

__all__ = [
    "Analysis",
    "Change",
    "Check",
    "Comparison",
    "Margins",
    "Tolerances",
    "Verdict",
    "analyse",
    "check",
    "compare",
    "judge",
    "read_estimates",
    "summarize",
]
