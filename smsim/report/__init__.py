"""Figures, and the HTML report of a study."""

from smsim.report.canvas import save_figure
from smsim.report.curves import (
    plot_bias,
    plot_comparison,
    plot_coverage,
    plot_spread,
    plot_std_error,
)
from smsim.report.diagram import plot_model
from smsim.report.estimate import plot_estimate
from smsim.report.facets import plot_factors
from smsim.report.nested_loop import plot_nested_loop
from smsim.report.page import write_report
from smsim.report.path import plot_path
from smsim.report.points import plot_qq, plot_rate, plot_zip
from smsim.report.power import plot_power
from smsim.report.sojourn_laws import plot_sojourn_laws
from smsim.report.verdict_map import plot_verdicts

__all__ = [
    "plot_bias",
    "plot_comparison",
    "plot_coverage",
    "plot_estimate",
    "plot_factors",
    "plot_model",
    "plot_nested_loop",
    "plot_path",
    "plot_power",
    "plot_qq",
    "plot_rate",
    "plot_sojourn_laws",
    "plot_spread",
    "plot_std_error",
    "plot_verdicts",
    "plot_zip",
    "save_figure",
    "write_report",
]
