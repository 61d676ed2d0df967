"""The observation cut at `until`."""

from dataclasses import replace

import numpy as np

from smsim.errors import InputError, option
from smsim.trajectories.reading.episodes import Episodes, Rows


def cut(rows: Rows, episodes: Episodes) -> Episodes:
    """Censor the sojourns that go on past the limit, and leave out those that come after it."""
    if episodes.limit is None:
        return episodes
    limit, late = episodes.limit
    unit = rows.unit[episodes.row]
    until = option("until")
    seen = limit >= (0 if episodes.entry is None else episodes.entry)
    kept = (episodes.start <= limit[unit]) & seen[unit]
    if not kept.any():
        raise InputError(f"{rows.table.name}: {until} is before every start; give a later time")
    stopped = episodes.end >= limit
    stopped[unit[~kept]] = True
    unit, start = unit[kept], episodes.start[kept]
    last = np.diff(unit, append=len(limit)) > 0
    shortened = last & stopped[unit] & (episodes.end != limit)[unit]
    own = int((~stopped).sum())
    notes = [
        f"{until} ends {(stopped & seen).sum():,} of the trajectories"
        + (f"; the file ends {own:,} earlier." if own else ".")
    ]
    if late.any():
        first = rows.table.earliest(late)
        notes.append(
            f"Rows left out for coming after {until}: {late.sum():,}, the first at "
            f"{rows.table.line(first)}."
        )
    if not seen.all():
        notes.append(f"Trajectories left out for starting after {until}: {(~seen).sum():,}.")
    return replace(
        episodes,
        row=episodes.row[kept],
        state=episodes.state[kept],
        start=start,
        length=np.where(shortened, limit[unit] - start, episodes.length[kept]),
        end=np.where(stopped, limit, episodes.end)[seen],
        notes=[*episodes.notes, *notes],
    )
