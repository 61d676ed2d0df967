"""The semi-Markov model and its file."""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smsim.arrays import Floats, Ints
from smsim.errors import InputError, unknown
from smsim.io.text import FilePath, located, read_toml, shown
from smsim.models import matrices
from smsim.models.arithmetic import Parameters, check_names
from smsim.models.laws.base import Law
from smsim.models.parameters import worked_out
from smsim.models.rewards import Rewards, check_reward, jump_of, jump_rewards
from smsim.models.state_tables import check_initial, check_states, check_up
from smsim.models.transitions import (
    Transition,
    check_transitions,
    edges_of,
    shared_laws,
    with_rewards,
)

_REQUIRED = ("time", "states", "initial", "transitions")
_OPTIONAL = (
    "name",
    "up",
    "reward",
    "emissions",
    "sojourn",
    "sojourn_from",
    "sojourn_to",
    "parameters",
)


@dataclass(frozen=True, init=False, repr=False)
class Model:
    """A semi-Markov model. The arguments are the keys of a model file.

    A law is a dict such as `{"law": "weibull", "shape": 2, "scale": 1}`, or a law of scipy.stats.
    Any number may be a string of arithmetic on the named `parameters`, such as `"1 - p"`. A model
    is immutable.

    Parameters
    ----------
    time : {"discrete", "continuous"}
        In discrete time every sojourn is a whole number of steps, from 1.
    states : list of str
        The names of the states.
    transitions : list of dict
        Each has `from`, `to`, and either `probability` with `sojourn`, the law of the time until
        that jump, or `clock`, a law that races against the state's other clocks. It may have a
        `reward`, which is earned at each such jump.
    initial : dict or str
        The law of the first state: a table of probabilities, one state, or "uniform".
    up : list of str, optional
        The states in which the system works.
    reward : dict, optional
        Each state's reward rate; by default 1 in the up states. A key "a->b" or ("a", "b") gives
        that transition its reward.
    name : str, optional
        A title for reports.
    emissions : dict, optional
        What each state emits at every step, for a hidden model.
    sojourn, sojourn_from, sojourn_to : optional
        For transitions without a `sojourn`: one law for all, or a dict of laws by source or target.
    parameters : dict, optional
        Named numbers, which a study can vary.

    Attributes
    ----------
    source, target, probability, sojourns
        The transitions that can happen, sorted by source and target: the indices of their states,
        their probabilities, and the law of the sojourn given the next state.
    reward : dict or None
        The rate of every state, and then under (source, target) each reward of a transition.
    absorbing : tuple of str
        The states with no way out.

    Examples
    --------
    >>> import smsim
    >>> life, repair = {"law": "weibull", "shape": 2, "scale": 9}, {"law": "exponential", "mean": 1}
    >>> model = smsim.Model(
    ...     time="continuous", states=["on", "off"], initial="on", up=["on"],
    ...     transitions=[
    ...         {"from": "on", "to": "off", "probability": 1, "sojourn": life},
    ...         {"from": "off", "to": "on", "probability": 1, "sojourn": repair},
    ...     ],
    ... )
    >>> model.sojourns
    (weibull(shape=2.0, scale=9.0), exponential(rate=1.0))
    """

    name: str
    time: str
    states: tuple[str, ...]
    initial: dict[str, float] = field(hash=False)
    up: tuple[str, ...] | None
    reward: Rewards | None = field(hash=False)
    transitions: tuple[Transition, ...] = field(hash=False)
    emissions: Any = field(compare=False)
    absorbing: tuple[str, ...] = field(compare=False)
    source: Ints = field(compare=False)
    target: Ints = field(compare=False)
    probability: Floats = field(compare=False)
    sojourns: tuple[Law, ...] = field(compare=False)
    parameters: dict[str, float] = field(compare=False)
    _written: dict[str, Any] = field(compare=False)
    _emission_table: Any = field(hash=False)
    _own_reward: bool = field(compare=False)

    def __init__(
        self,
        *,
        time: str,
        states: Iterable[str | int],
        transitions: Sequence[Mapping[str, Any] | Transition],
        initial: Mapping[Any, float] | str,
        up: Iterable[str | int] | None = None,
        reward: Mapping[Any, float] | None = None,
        name: str = "",
        emissions: Any = None,
        sojourn: Any = None,
        sojourn_from: Mapping[Any, Any] | None = None,
        sojourn_to: Mapping[Any, Any] | None = None,
        parameters: Mapping[str, float | str] | None = None,
    ) -> None:
        written = {key: value for key, value in locals().items() if key != "self"}
        written["states"] = check_states(states)
        with located("parameters"):
            named = Parameters(check_names(written.pop("parameters") or {}))
        self._build(**worked_out(written, named))
        written |= {"up": self.up, "parameters": named.given}
        vars(self).update(
            parameters={key: named.value(key) for key in named.given},
            _written={k: v for k, v in written.items() if v is not None} if parameters else {},
        )

    def _build(
        self,
        time: str,
        states: tuple[str, ...],
        transitions: Any,
        initial: Any,
        up: Any,
        reward: Any,
        name: str,
        emissions: Any,
        sojourn: Any,
        sojourn_from: Any,
        sojourn_to: Any,
    ) -> None:
        if not isinstance(name, str):
            raise InputError(f"name: write text in quotes, not {shown(name)}")
        discrete, names = is_discrete(time), states
        start = check_initial(initial, names)
        ups = None if up is None else check_up(up, names)
        rates = dict.fromkeys(ups, 1.0) if reward is None and ups else reward
        shared = shared_laws(
            names, discrete, sojourn=sojourn, sojourn_from=sojourn_from, sojourn_to=sojourn_to
        )
        checked = check_transitions(transitions, names, discrete, shared)
        table = None if rates is None else check_reward(rates, names)
        checked = with_rewards(checked, jump_rewards(table))
        if lumps := {(x.source, x.target): x.reward for x in checked if x.reward is not None}:
            table = (table or check_reward({}, names)) | lumps
        edges = edges_of(checked, names)
        left = {edge.source for edge in edges}
        if emissions is not None and not discrete:
            raise InputError(
                'emissions: a hidden model emits once a step; set time = "discrete" or remove them'
            )
        emissions = _emissions(emissions, names)
        vars(self).update(
            name=name,
            time=time,
            states=names,
            initial=start,
            up=ups,
            reward=table,
            transitions=checked,
            emissions=emissions,
            absorbing=tuple(state for i, state in enumerate(names) if i not in left),
            source=np.array([edge.source for edge in edges], dtype=np.int64),
            target=np.array([edge.target for edge in edges], dtype=np.int64),
            probability=np.array([edge.probability for edge in edges], dtype=float),
            sojourns=tuple(edge.sojourn for edge in edges),
            _emission_table=None if emissions is None else emissions.to_dict(),
            _own_reward=reward is not None,
        )

    @property
    def discrete(self) -> bool:
        return self.time == "discrete"

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "Model":
        """The model that the tables of a model file describe.

        Parameters
        ----------
        table : dict
            The arguments of `Model`, as `to_dict` gives them.

        Returns
        -------
        Model

        Examples
        --------
        >>> import smsim
        >>> model = smsim.Model.from_generator([[-1, 1], [4, -4]], initial="1")
        >>> smsim.Model.from_dict(model.to_dict()) == model
        True
        """
        for key in table:
            if key not in _REQUIRED + _OPTIONAL:
                if key in ("model", "horizons", "replications"):
                    raise InputError("this is a study file; give the model file that it names")
                raise InputError(unknown("key", key, _REQUIRED + _OPTIONAL))
        for key in _REQUIRED:
            if key not in table:
                raise InputError(f"the key {key!r} is missing; add it above the first [[table]]")
        return cls(**table)

    @classmethod
    def from_generator(
        cls, generator: ArrayLike, *, states: Iterable[str | int] | None = None, **keys: Any
    ) -> "Model":
        """The continuous-time Markov process with this matrix of rates.

        Parameters
        ----------
        generator : array_like
            The rate of each jump. Each row sums to 0.
        states : list of str, optional
            Their names; by default "1", "2", ..., or the labels of a DataFrame.
        **keys
            The other arguments of `Model`, such as `initial` and `up`.

        Returns
        -------
        Model

        Examples
        --------
        >>> import smsim
        >>> smsim.Model.from_generator([[-1, 1], [4, -4]], initial="1").sojourns
        (exponential(rate=1.0), exponential(rate=4.0))
        """
        return cls.from_dict(matrices.generator_table(generator, states) | keys)

    @classmethod
    def from_transition_matrix(
        cls, matrix: ArrayLike, *, states: Iterable[str | int] | None = None, **keys: Any
    ) -> "Model":
        """The discrete-time Markov chain with this matrix: its sojourns are geometric.

        Parameters
        ----------
        matrix : array_like
            The probabilities of one step. Each row sums to 1.
        states : list of str, optional
            Their names; by default "1", "2", ..., or the labels of a DataFrame.
        **keys
            The other arguments of `Model`, such as `initial` and `up`.

        Returns
        -------
        Model

        Examples
        --------
        >>> import smsim
        >>> smsim.Model.from_transition_matrix([[0.75, 0.25], [0.5, 0.5]], initial="1").sojourns
        (geometric(p=0.25), geometric(p=0.5))
        """
        return cls.from_dict(matrices.markov_chain_table(matrix, states) | keys)

    @classmethod
    def from_embedded_chain(
        cls,
        matrix: ArrayLike,
        *,
        states: Iterable[str | int] | None = None,
        sojourns: Any = None,
        **keys: Any,
    ) -> "Model":
        """The model whose jumps follow `matrix`.

        Parameters
        ----------
        matrix : array_like
            The probabilities of the next state. A row of zeros is an absorbing state.
        states : list of str, optional
            Their names; by default "1", "2", ..., or the labels of a DataFrame.
        sojourns : array_like or dict, optional
            The laws, as a matrix or keyed by (source, target). They may also be given as
            `sojourn`, `sojourn_from` or `sojourn_to`.
        **keys
            The other arguments of `Model`, such as `initial` and `up`.

        Returns
        -------
        Model

        Examples
        --------
        >>> import smsim
        >>> law = {"law": "gamma", "shape": 2, "rate": 1}
        >>> smsim.Model.from_embedded_chain(
        ...     [[0, 1], [0, 0]], time="continuous", initial="1", sojourn=law
        ... ).absorbing
        ('2',)
        """
        return cls.from_dict(matrices.embedded_chain_table(matrix, states, sojourns) | keys)

    def _rates(self) -> dict[str, float]:
        return {state: (self.reward or {})[state] for state in self.states}

    def _keys(self) -> dict[str, Any]:
        keys = {
            "name": self.name or None,
            "time": self.time,
            "states": list(self.states),
            "up": None if self.up is None else list(self.up),
            "initial": {state: share for state, share in self.initial.items() if share > 0},
            "reward": self._rates() if self._own_reward else None,
            "transitions": [transition.table() for transition in self.transitions],
            "emissions": None if self.emissions is None else self.emissions.to_dict(),
        }
        return {key: value for key, value in keys.items() if value is not None}

    def replace(self, **changes: Any) -> "Model":
        """A model like this one with some keys changed.

        Parameters
        ----------
        **changes
            Arguments of `Model`. A default reward follows a new `up`, and new `parameters` are laid
            over the model's own. A transition keeps its reward unless a new `reward` names it.

        Returns
        -------
        Model

        Examples
        --------
        >>> import smsim
        >>> model = smsim.Model.from_generator([[-1, 1], [4, -4]], initial="1")
        >>> model.replace(initial="uniform").initial
        {'1': 0.5, '2': 0.5}
        """
        keys, overrides = self.as_written(), changes.pop("parameters", None)
        if "transitions" not in changes and any(key.startswith("sojourn") for key in changes):
            keys = {key: value for key, value in keys.items() if not key.startswith("sojourn")}
            for entry in keys["transitions"]:
                entry.pop("sojourn", None)
        if isinstance(table := changes.get("reward"), Mapping):
            with located("reward"):
                named = {jump_of(key, changes.get("states", self.states)) for key in table}
            for entry, way in zip(keys["transitions"], self.transitions, strict=True):
                if (way.source, way.target) in named:
                    entry.pop("reward", None)
        return Model.from_dict(with_parameters(keys | changes, overrides))

    def as_written(self) -> dict[str, Any]:
        """The keys that make this model, with its parameters and its arithmetic left as text."""
        if not self._written:
            return self._keys()
        given = self._written["transitions"]
        entries = [way.table() if isinstance(way, Transition) else dict(way) for way in given]
        keys = self._written | {"transitions": entries}
        if jump_rewards(self.reward) and "reward" in keys:
            by_jump = {
                (way.source, way.target): entry
                for way, entry in zip(self.transitions, entries, strict=True)
            }
            keys["reward"] = {}
            for key, value in self._written["reward"].items():
                if jump := jump_of(key, self.states):
                    by_jump[jump]["reward"] = value
                else:
                    keys["reward"][key] = value
        return keys

    def to_dict(self) -> dict[str, Any]:
        """The tables of the model's file, in numbers. A law made in Python is only described.

        Returns
        -------
        dict

        Examples
        --------
        >>> import smsim
        >>> model = smsim.Model.from_generator([[-1, 1], [4, -4]], initial="1")
        >>> model.to_dict()["transitions"][1]["sojourn"]
        {'law': 'exponential', 'rate': 4.0}
        """
        keys = self._keys()
        keys["transitions"] = [
            {key: item.to_dict() if isinstance(item, Law) else item for key, item in entry.items()}
            for entry in keys["transitions"]
        ]
        return keys

    def save(self, path: FilePath) -> None:
        """Write the model file, which `load_model` reads back exactly.

        Parameters
        ----------
        path : str or path
            The file, which is replaced if it exists.

        Examples
        --------
        >>> import smsim
        >>> import pathlib, tempfile
        >>> model = smsim.Model.from_generator([[-1, 1], [4, -4]], initial="1")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     model.save(path := pathlib.Path(folder, "model.toml"))
        ...     smsim.load_model(path) == model
        True
        """
        from smsim.models.writing import model_text

        with located(path):
            text = model_text(self.to_dict())
        if self._written:
            with suppress(TypeError):  # Its laws are objects, which only `to_dict` can describe.
                text = model_text(json.loads(json.dumps(self.as_written())))
        Path(path).write_text(text, encoding="utf-8")

    def __repr__(self) -> str:
        title = f"Model {self.name!r}" if self.name else "Model"
        lines = [f"{title}: {self.time} time, states {', '.join(self.states)}"]
        for key in ("up", "absorbing"):
            if names := getattr(self, key):
                lines.append(f"  {key}: {', '.join(names)}")
        keys = self._keys() | ({"parameters": self.parameters} if self.parameters else {})
        for key in ("parameters", "initial", "reward"):
            if key in keys:
                lines.append(f"  {key}: {', '.join(f'{s} = {v:g}' for s, v in keys[key].items())}")
        for way in self.transitions[:30]:
            law = f"clock {way.clock}" if way.clock else f"{way.probability:g}, {way.sojourn}"
            earns = "" if way.reward is None else f", reward {way.reward:g}"
            lines.append(f"  {way.source} -> {way.target}: {law}{earns}")
        if len(self.transitions) > 30:
            lines.append(f"  and {len(self.transitions) - 30} more transitions")
        if self.emissions is not None:
            lines.append(f"  emissions: {self.emissions!r}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        import pandas as pd

        from smsim.io.notebook import Section, card

        heading, *lines = repr(self).split("\n")
        keys = ("up", "absorbing", "parameters", "initial", "reward", "emissions")
        settings = [line.strip() for line in lines if line.strip().partition(":")[0] in keys]
        ways = pd.DataFrame(
            {"from": way.source, "to": way.target}
            | (
                {"clock": str(way.clock)}
                if way.clock
                else {"probability": way.probability, "sojourn": str(way.sojourn)}
            )
            | ({"reward": way.reward or 0.0} if jump_rewards(self.reward) else {})
            for way in self.transitions
        )
        return card(heading, [Section("States", settings), Section("Transitions", ways)])


def _emissions(table: Any, states: tuple[str, ...]) -> Any:
    if table is None:
        return None
    from smsim.models.emissions import make_emissions

    return make_emissions(table, states)


def load_model(path: FilePath, parameters: Mapping[str, float | str] | None = None) -> Model:
    """Read a model file.

    Parameters
    ----------
    path : str or path
        The model file, in TOML.
    parameters : dict, optional
        Values to take in place of those under the file's `[parameters]`.

    Returns
    -------
    Model

    Examples
    --------
    >>> import pathlib, tempfile, smsim
    >>> path = pathlib.Path(tempfile.mkdtemp(), "model.toml")
    >>> smsim.Model.from_embedded_chain(
    ...     [[0, 1], [1, 0]], time="continuous", initial="1", parameters={"mean": 2},
    ...     sojourn={"law": "exponential", "rate": "1 / mean"},
    ... ).save(path)
    >>> smsim.load_model(path, parameters={"mean": 4}).sojourns[0].mean
    4.0
    """
    table = read_toml(path)
    with located(path):
        return Model.from_dict(with_parameters(table, parameters))


def parameter_names(
    table: Mapping[str, Any], values: Mapping[str, Any]
) -> tuple[set[str], set[str]]:
    """The names that a model's table declares, and those that it reads when given `values`."""
    with located("parameters"):
        declared = check_names(table.get("parameters") or {})
    named = Parameters(declared | dict(values))
    worked_out(table, named)
    return set(declared), named.used


def with_parameters(table: Mapping[str, Any], values: Mapping[str, Any] | None) -> dict[str, Any]:
    """A model's table with other values for its parameters. A name that it lacks is refused."""
    if values is None:
        return dict(table)
    with located("parameters"):
        values = check_names(values)
    known = set.union(*parameter_names(table, values))
    for name in values.keys() - known:
        if not known:
            raise InputError(f"the model has no [parameters], so {name!r} cannot be set")
        raise InputError(unknown("parameter", name, sorted(known)))
    return {**table, "parameters": {**(table.get("parameters") or {}), **values}}


def as_model(model: Model | FilePath) -> Model:
    """A model that a user gave, as itself or by its file."""
    if isinstance(model, str | PathLike):
        return load_model(model)
    if not isinstance(model, Model):
        raise InputError(f"model: give a Model or its file, not {shown(model)}")
    return model


def is_discrete(time: object) -> bool:
    """Check a kind of time."""
    if time not in ("discrete", "continuous"):
        raise InputError(f"time: {unknown('kind of time', time, ('discrete', 'continuous'))}")
    return time == "discrete"
