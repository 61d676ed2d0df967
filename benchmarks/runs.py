"""The studies that several benchmarks run, and the time of a run."""

import tempfile

import smsim
from benchmarks.timing import STUDIES, best


def demo() -> smsim.Study:
    return smsim.load_study(STUDIES / "demo.toml")


def hamlat() -> smsim.Study:
    return smsim.Study(
        smsim.load_model(STUDIES / "hamlat.toml"),
        horizons=[20_000],
        replications=100,
        seed=1,
        quantities=["operational_time"],
        times=range(1, 51),
    )


def seconds(study: smsim.Study, replications: int, jobs: int = 1) -> float:
    """A whole run into a new folder: storage, analysis and report included."""
    with tempfile.TemporaryDirectory() as out:
        options = {"jobs": jobs, "replications": replications, "progress": False}
        return best(lambda: smsim.run(study, out, **options), 1)


def slope(study: smsim.Study, few: int, many: int) -> float:
    """The seconds that one more replication adds to a run."""
    seconds(study, 50)
    short, long = (min(seconds(study, count) for _ in range(2)) for count in (few, many))
    return (long - short) / (many - few)
