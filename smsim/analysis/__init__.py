"""Performance measures, verdicts and comparisons, from datasets of estimates and nothing else."""

from smsim.analysis.comparison.changes import compare
from smsim.analysis.comparison.result import Change, Comparison
from smsim.analysis.estimates_file import read_estimates
from smsim.analysis.publication.paper_table import paper_table
from smsim.analysis.results import Analysis, analyse, check, judge
from smsim.analysis.summaries import summarize, summary_table
from smsim.analysis.verdicts.parts import Check, Diagnosis
from smsim.analysis.verdicts.tolerances import Margins, Tolerances
from smsim.analysis.verdicts.verdict import Verdict

__all__ = [
    "Analysis",
    "Change",
    "Check",
    "Comparison",
    "Diagnosis",
    "Margins",
    "Tolerances",
    "Verdict",
    "analyse",
    "check",
    "compare",
    "judge",
    "paper_table",
    "read_estimates",
    "summarize",
    "summary_table",
]
