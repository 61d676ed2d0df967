"""`find_counterexample`: screen random models, confirm a failure, and shrink its model."""

from __future__ import annotations

import pickle
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import count
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from smsim.analytic import find_quantity
from smsim.errors import InputError, option, unknown
from smsim.estimators.r.process import keeping_r
from smsim.io.text import FilePath, shown
from smsim.models.model import is_discrete
from smsim.processes import count_jobs, printing_to_stderr
from smsim.progress import progress as progress_bar
from smsim.runner.workers import WorkerDied, Workers, process_workers
from smsim.study.plan import resolve_scenarios
from smsim.study.user_code import is_reference, pack
from smsim.testing.search.design import Design, design_for
from smsim.testing.search.drawing import choose_features, draw_sketch, plainest
from smsim.testing.search.result import Search, check_search_folder, write_search
from smsim.testing.search.shrinking import simpler_sketches
from smsim.testing.search.sketch import FEATURES, ON_REQUEST, Sketch, needed_features
from smsim.testing.search.trials import Finding, Trials

SMALL_STATES = 3
SMALL_DRAWS = 8  # tried afresh if shrinking is stuck with more states than that
_CHOSEN_BY_THE_SEARCH = (
    "model", "horizons", "trajectories", "times", "levels", "replications", "estimators",
    "quantities", "observation", "vary", "scenarios", "parameters", "estimands", "tests",
)  # fmt: skip

Result = TypeVar("Result")


def find_counterexample(
    estimator: Any,
    quantities: Any,
    *,
    time: str = "discrete",
    models: int = 100,
    seed: int = 0,
    jobs: int = 1,
    without: Iterable[str] = (),
    include: Iterable[str] = (),
    out: FilePath | None = None,
    progress: bool = True,
    **keys: Any,
) -> Search:
    """Search random models for one on which an estimator fails, and make that model small.

    Parameters
    ----------
    estimator : function, str or dict
        As an entry of a study's `estimators`. Modules and R files are looked for in the working
        folder.
    quantities : str or list
        What it estimates.
    time : {"discrete", "continuous"}
        The kind of time of the random models.
    models : int, default 100
        How many to try. The search ends at the first counterexample.
    seed : int, default 0
        The result depends on this and on `models`, and not on `jobs`.
    jobs : int, default 1
        The most processes to use; -1 for one to a core.
    without : list of str
        Names in `FEATURES` that the estimator does not claim to handle.
    include : list of str
        "absorbing_states" and "censoring", which are left out unless they are named here.
    out : path, optional
        A folder for a counterexample's model.toml, study.toml, results and report.
    progress : bool, default True
        Whether to show a progress bar on a terminal.
    **keys
        Further keys of the studies, such as `tolerances`, `intervals` and `time_limit`.

    Returns
    -------
    Search

    Examples
    --------
    >>> import smsim
    >>> smsim.testing.find_counterexample("product_limit", "availability", models=1).found
    False
    """
    for name, value, least in (("models", models, 1), ("seed", seed, 0)):
        if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
            raise InputError(
                f"{name}: write a whole number of at least {least}, not {shown(value)}"
            )
    for key in keys.keys() & _CHOSEN_BY_THE_SEARCH:
        raise InputError(f"{key}: the search chooses this for each model; leave it out")
    asked = tuple(quantities) if isinstance(quantities, list | tuple) else (quantities,)
    discrete = is_discrete(time)
    allowed = _allowed_features(discrete, asked, without, include)
    trials = Trials(estimator, asked, int(seed), keys)
    if out is not None:
        check_search_folder(Path(out), asked)
    with ExitStack() as stack:
        stack.enter_context(printing_to_stderr())
        stack.enter_context(keeping_r())
        _refuse_what_no_model_allows(trials, discrete)
        searcher = _Searcher(trials, discrete, allowed, count_jobs(jobs), progress)
        search = stack.enter_context(closing(searcher)).search(int(models))
        if out is not None and search.found:
            write_search(search, Path(out))
    return search


def assert_no_counterexample(estimator: Any, quantities: Any, **options: Any) -> Search:
    """Raise AssertionError if the search finds a model on which an estimator fails.

    Parameters
    ----------
    estimator, quantities, **options
        As for `find_counterexample`.

    Returns
    -------
    Search
        It says what was tried, and how large a fault could have been missed.

    Raises
    ------
    AssertionError
        With the diagnosis, the small model, and a test to paste.

    Examples
    --------
    >>> from smsim.testing import assert_no_counterexample
    >>> assert_no_counterexample("empirical", "mttf", time="discrete", models=1).models_tried
    1
    """
    __tracebackhide__ = True
    options.setdefault("progress", False)
    search = find_counterexample(estimator, quantities, **options)
    if search.found:
        raise AssertionError(str(search))
    return search


def _allowed_features(
    discrete: bool, quantities: Sequence[Any], without: Iterable[str], include: Iterable[str]
) -> list[str]:
    left_out, added = (
        [names] if isinstance(names, str) else list(names) for names in (without, include)
    )
    for keyword, names in (("without", left_out), ("include", added)):
        for name in set(names) - FEATURES.keys():
            raise InputError(f"{option(keyword)}: {unknown('feature', name, FEATURES)}")
    left_out += [name for name in ON_REQUEST if name not in added]
    left_out.append("time_unit" if discrete else "long_sojourns")
    if not any(not is_reference(q) and "reward" in find_quantity(q).needs for q in quantities):
        left_out.append("graded_rewards")
    return [name for name in FEATURES if name not in left_out]


def _refuse_what_no_model_allows(trials: Trials, discrete: bool) -> None:
    """A missing module or a wrong option is the user's to fix, and is no counterexample."""
    design = design_for(plainest(discrete))
    assert design is not None
    with resolve_scenarios(trials.study(design, [1], 1, "check")) as (plan,):
        plan.prepare()


class _Searcher:
    """Work is handed out in order and its results are read in order, so `jobs` changes nothing."""

    def __init__(
        self, trials: Trials, discrete: bool, allowed: Sequence[str], jobs: int, progress: bool
    ) -> None:
        self.trials, self.discrete, self.allowed = trials, discrete, allowed
        self.jobs, self.progress = jobs, progress
        self._stack = ExitStack()
        self._workers: Workers | None = None

    def close(self) -> None:
        self._stack.close()

    def search(self, models: int) -> Search:
        tried, spreads, refused = Counter[str](), [], 0
        sketches = (self._draw(number) for number in range(models))
        with progress_bar(models, "Models", self.progress) as advance:
            for sketch, (screened, finding) in self._each(_examine, sketches, ahead=4):
                advance()
                if screened is None:
                    refused += 1
                    continue
                tried.update(sketch.features)
                spreads.append(screened)
                if finding is not None:
                    break
        if not spreads:
            raise InputError(f"no study could be made of any of the {models} models")
        features = {name: tried[name] for name in self.allowed}
        counts = len(spreads), refused, features, float(np.median(spreads))
        if finding is None:
            return Search(*counts)
        sketch, finding = self._shrink(sketch, finding)
        return Search(*counts, finding.study, finding.verdict, needed_features(sketch))

    def _draw(self, number: int, wanted: Sequence[str] | None = None) -> Sketch:
        """Model `number`. Features that cannot be had together are drawn again."""
        rng = np.random.default_rng([self.trials.seed, number, wanted is not None])
        for attempt in count():
            if attempt % 5 == 0:
                chosen = choose_features(rng, self.allowed) if wanted is None or attempt else wanted
            sketch = draw_sketch(rng, self.discrete, chosen, SMALL_STATES if wanted else 6)
            if self._is_fair(sketch):
                return sketch
        raise AssertionError

    def _is_fair(self, sketch: Sketch) -> bool:
        return set(sketch.features) <= set(self.allowed) and design_for(sketch) is not None

    def _shrink(self, sketch: Sketch, finding: Finding) -> tuple[Sketch, Finding]:
        """Take each first step that still fails. The result is confirmed as the start was."""
        chain, seen, redrawn = [sketch], {sketch}, False
        with progress_bar(None, "Simpler models", self.progress) as advance:
            while True:
                steps = simpler_sketches(chain[-1])
                if not (fresh := [step for step in steps if step not in seen]):
                    if redrawn or len(chain[-1].states) <= SMALL_STATES:
                        break
                    redrawn, fresh = True, self._small_ones(chain[-1])
                fair = [step for step in fresh if self._is_fair(step)]
                seen |= set(fresh) - set(fair)
                task = partial(_still_fails, faults=finding.faults)
                for step, fails in self._each(task, fair, ahead=1):
                    advance()
                    seen.add(step)
                    if fails:
                        chain.append(step)
                        break
        for small, confirmed in self._each(_confirm, reversed(chain[1:]), ahead=1):
            if confirmed is not None:
                return small, confirmed
        return sketch, finding

    def _small_ones(self, stuck: Sketch) -> list[Sketch]:
        sides = ("several_up_states", "several_down_states")
        wanted = [[name for name in stuck.features if name != side] for side in sides]
        drawn = [self._draw(k, wanted[k % 2]) for k in range(SMALL_DRAWS)]
        return [sketch for sketch in drawn if len(sketch.states) < len(stuck.states)]

    def _each(
        self, task: Callable[[Trials, Design], Result], sketches: Iterable[Sketch], ahead: int
    ) -> Iterator[tuple[Sketch, Result]]:
        """Each sketch and what `task` makes of it. Each worker gets `ahead` of them at a time."""
        rest = iter(sketches)
        while some := [s for _, s in zip(range(ahead * self.jobs if self.jobs > 1 else 1), rest)]:  # noqa: B905
            yield from zip(some, self._map(task, some), strict=True)

    def _map(
        self, task: Callable[[Trials, Design], Result], some: Sequence[Sketch]
    ) -> list[Result]:
        if self.jobs > 1:
            if self._workers is None:
                self._workers = self._stack.enter_context(process_workers(self.jobs))
            try:
                payload = pack(partial(_on_sketch, task, self.trials))
                return self._workers.map(partial(_call_packed, payload), some)
            except WorkerDied:  # The runner's own workers can tell which call crashed.
                self.close()
                self.trials, self.jobs = replace(self.trials, jobs=self.jobs), 1
            except (pickle.PicklingError, TypeError):  # The estimator cannot be sent.
                self.close()
                self.jobs = 1
        return [_on_sketch(task, self.trials, sketch) for sketch in some]


def _call_packed(payload: bytes, sketch: Sketch) -> Any:
    return pickle.loads(payload)(sketch)


def _on_sketch(task: Callable[[Trials, Design], Result], trials: Trials, sketch: Sketch) -> Result:
    design = design_for(sketch)
    assert design is not None
    with keeping_r():
        return task(trials, design)


def _examine(trials: Trials, design: Design) -> tuple[float | None, Finding | None]:
    """The spread of the screen's estimates, or None if no study of this model can be made."""
    try:
        screened = trials.screen(design)
        return screened.spread, trials.confirm(design) if screened.faults else None
    except InputError:
        return None, None


def _still_fails(trials: Trials, design: Design, faults: Sequence[str]) -> bool:
    try:
        return trials.shrinks_to(design, faults)
    except InputError:
        return False


def _confirm(trials: Trials, design: Design) -> Finding | None:
    return trials.confirm(design)
