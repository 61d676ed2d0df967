"""Running a study: the schedule, joblib's workers, the output folder, merging and replaying."""

from smsim.lazy import exports

__getattr__, __all__ = exports(
    __name__,
    Study="smsim.study.study",
    load_results="smsim.storage.results",
    load_study="smsim.study.study",
    replay="smsim.runner.replaying",
)
