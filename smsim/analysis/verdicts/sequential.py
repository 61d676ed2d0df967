"""For `replications = "auto"`: when to look at a growing run, and whether it may stop."""

from smsim.analysis.sources import Results, opened_scenarios
from smsim.analysis.verdicts.parts import INCONCLUSIVE
from smsim.analysis.verdicts.risks import looks
from smsim.analysis.verdicts.scenario import judge_scenario, summary_of, tolerances_of

__all__ = ["is_settled", "looks"]


def is_settled(results: Results, scenarios: int = 1) -> bool:
    """Whether one scenario of a grid of `scenarios` is a pass or a fail at this look.

    The allowance for repeated looks comes from the results' attribute `study`, as it does in
    `smsim.check`, which therefore gives the verdict at which the run stopped.
    """
    with opened_scenarios(results) as (scenario,):
        summaries = {name: summary_of(layout) for name, layout in scenario.layouts.items()}
        tolerances = tolerances_of(scenario.root, None)
        return judge_scenario(scenario, summaries, tolerances, scenarios).status != INCONCLUSIVE
