"""What two runs have in common, and in words what they do not."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from smsim.analysis.measures.dimensions import Layout, lay_out
from smsim.analysis.sources import Scenario
from smsim.analysis.wording import listed, point_text
from smsim.errors import InputError, option, unknown


def scenario_pairs(
    old: Sequence[Scenario], new: Sequence[Scenario]
) -> tuple[list[tuple[Scenario, Scenario]], list[str]]:
    """The scenarios that both runs have, and the names of those that only one has.

    They are matched by their factors. Where those differ in name, as when a factor was added or
    one scenario was run alone, they are matched by the model and by how it was observed.
    """
    same_names = old[0].factors.keys() == new[0].factors.keys()

    def key(scenario: Scenario) -> Any:
        if same_names:
            return frozenset(scenario.factors.items())
        study, model = (json.loads(scenario.root.attrs.get(n, "{}")) for n in ("study", "model"))
        if not model:
            return id(scenario)
        setting = [study.get(name) for name in ("observation", "generator", "estimands")]
        return json.dumps([model | {"name": ""}, *setting], sort_keys=True)

    before = {key(scenario): scenario for scenario in old}
    keys = [key(scenario) for scenario in new]
    pairs = [(before[k], scenario) for k, scenario in zip(keys, new, strict=True) if k in before]
    if not pairs:
        first, second = (point_text(side[0].factors) or "no factors" for side in (old, new))
        raise InputError(
            f"the runs share no scenario (the first of the old has {first}, and of the new "
            f"{second}); compare runs of one study"
        )
    paired = {id(scenario) for pair in pairs for scenario in pair}
    return pairs, [f"({point_text(s.factors)})" for s in (*old, *new) if id(s) not in paired]


def estimator_pairs(
    old: list[str], new: list[str], wanted: Mapping[str, str] | None
) -> dict[str, str]:
    """Old labels with their new ones: as wanted, or the equal ones, or else the only two."""
    if wanted:
        for side, labels, known in (("old", wanted, old), ("new", wanted.values(), new)):
            for label in labels:
                if label not in known:
                    raise InputError(f"the {side} run: {unknown('estimator', label, known)}")
        return dict(wanted)
    if pairs := {label: label for label in old if label in new}:
        return pairs
    if len(old) == len(new) == 1:
        return {old[0]: new[0]}
    raise InputError(
        f"the runs share no estimator (old: {listed(old)}; new: {listed(new)}); "
        f"pair them, as in {option(estimators={old[0]: new[0]})}"
    )


def aligned(old: Layout, new: Layout, labels: tuple[str, str]) -> tuple[Layout, Layout]:
    """One estimator of each run, at the sizes, replications and points that both have."""
    if (old.size, set(old.point_dims)) != (new.size, set(new.point_dims)):
        before, after = (listed([*filter(None, [x.size]), *x.point_dims]) for x in (old, new))
        raise InputError(
            f"the old run is laid out by {before or 'nothing'} and the new by {after or 'nothing'}"
            "; compare runs of one study"
        )
    dims = [*filter(None, [old.size]), "replication", *old.point_dims]
    sides = []
    for layout, label in zip((old, new), labels, strict=True):
        place = layout.estimators.index(label)
        data = layout.data.isel(estimator=slice(place, place + 1), missing_dims="ignore")
        sides.append(data.assign_coords({dim: data.get_index(dim) for dim in dims}))
    for dim in dims:
        if not sides[0].get_index(dim).isin(sides[1].get_index(dim)).any():
            raise InputError(f"the runs have no {dim} in common; compare runs of one study")
    sides = list(xr.align(*sides, exclude=("estimator", "interval"), copy=False))
    first, second = (lay_out(data) for data in sides)
    second = Layout(second.data, second.size, first.point_dims)
    _check_truths(first, second)
    return first, second


def not_shared(old: Layout, new: Layout, shared: Layout) -> Iterator[str]:
    """The dimensions along which `aligned` dropped something."""
    for dim in (*filter(None, [old.size]), "replication", *old.point_dims):
        most = max(old.data.sizes[dim], new.data.sizes[dim])
        if shared.data.sizes[dim] < most:
            yield f"only {shared.data.sizes[dim]:,} of the {most:,} values of {dim}"


def _check_truths(old: Layout, new: Layout) -> None:
    before, after = old.fixed("truth"), new.fixed("truth")
    slack = 1e-5 * old.over_curves(np.abs(before))
    slack += np.nan_to_num(old.fixed("truth_error") + new.fixed("truth_error"))
    differ = np.abs(after - before) > slack
    if differ.any():
        raise InputError(
            f"the exact value is {before[differ][0]:.7g} in the old run and {after[differ][0]:.7g} "
            "in the new; compare runs of one model"
        )


def differences(old: xr.Dataset, new: xr.Dataset) -> Iterator[str]:
    """What the roots of two results files say has changed."""
    for part in ("study", "model", "versions"):
        before, after = (json.loads(root.attrs.get(part, "{}")) for root in (old, new))
        for key in (key for key in before if key in after and before[key] != after[key]):
            name = f"version of {key}" if part == "versions" else f"{part}'s {key}"
            texts = [json.dumps(side[key], ensure_ascii=False) for side in (before, after)]
            change = f" from {texts[0]} to {texts[1]}" if max(map(len, texts)) <= 200 else ""
            hint = ", so the replications are not paired" if key == "seed" else ""
            yield f"The {name} changed{change}{hint}."
