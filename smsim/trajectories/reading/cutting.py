"""The observation cut at `until`."""

from dataclasses import replace

import numpy as np

from smsim.errors import InputError
from smsim.trajectories.reading.layouts import Rows, Visits


def cut(rows: Rows, visits: Visits) -> Visits:
    """Censor the sojourns that go on past the limit, and leave out those that come after it."""
    if visits.limit is None:
        return visits
    limit, late = visits.limit
    unit = rows.unit[visits.row]
    kept = visits.entry <= limit[unit]
    if not kept.any():
        raise InputError(f"{rows.table.name}: --until is before every start; give a later time")
    seen = limit >= 0
    stopped = visits.end >= limit
    stopped[unit[~kept]] = True
    unit, entry = unit[kept], visits.entry[kept]
    last = np.diff(unit, append=len(limit)) > 0
    shortened = last & stopped[unit] & (visits.end != limit)[unit]
    own = int((~stopped).sum())
    notes = [
        f"--until ends {(stopped & seen).sum():,} of the trajectories"
        + (f"; the file ends {own:,} earlier." if own else ".")
    ]
    if late.any():
        first = rows.table.earliest(late)
        notes.append(
            f"Rows left out for coming after --until: {late.sum():,}, the first at "
            f"{rows.table.line(first)}."
        )
    if not seen.all():
        notes.append(f"Trajectories left out for starting after --until: {(~seen).sum():,}.")
    return replace(
        visits,
        row=visits.row[kept],
        state=visits.state[kept],
        entry=entry,
        length=np.where(shortened, limit[unit] - entry, visits.length[kept]),
        end=np.where(stopped, limit, visits.end)[seen],
        notes=[*visits.notes, *notes],
    )
