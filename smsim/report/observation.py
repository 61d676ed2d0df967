"""How a study's samples were made and observed, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from smsim.report.canvas import number
from smsim.report.diagram import law_name


def observation_of(study: Mapping[str, Any]) -> list[str]:
    """A sentence for each key of the stored study that makes its data differ from whole paths."""
    return list(_sentences(study, study.get("observation", {})))


def _sentences(study: Mapping[str, Any], scheme: Mapping[str, Any]) -> Iterator[str]:
    if generator := study.get("generator"):
        name = generator["name"] if isinstance(generator, Mapping) else generator
        truth = "its own paths" if study.get("truth") == "monte-carlo" else "the model"
        yield f"The function {name} makes the trajectories, and the truth comes from {truth}."
    if "start" in scheme:
        yield "Each trajectory starts in the stationary state, in a sojourn of unknown age."
    if "entry" in scheme:
        yield f"A trajectory is seen only from a random entry time ({law_name(scheme['entry'])})."
    if "censoring" in scheme:
        law = law_name(scheme["censoring"])
        yield f"Each trajectory is censored at a random time ({law}), or else at the horizon."
    if "rounding" in scheme:
        yield f"Jump times are rounded up to multiples of {number(scheme['rounding'])}."
    if "visits" in scheme:
        yield f"The state is seen only at 0 and at visits {_visits(scheme['visits'])}."
    if "exact_states" in scheme:
        yield f"The time of entry into {' or '.join(scheme['exact_states'])} is known exactly."
    if "function" in scheme:
        yield f"The estimators see what the function {scheme['function']} returns."


def _visits(visits: Any) -> str:
    if not isinstance(visits, Mapping):
        return "at " + ", ".join(map(number, visits[:12])) + ", …" * (len(visits) > 12)
    if "gaps" in visits:
        return f"with random gaps ({law_name(visits['gaps'])})"
    jitter = f", each moved by up to {number(visits['jitter'])}" if visits.get("jitter") else ""
    return f"every {number(visits['every'])}{jitter}"
