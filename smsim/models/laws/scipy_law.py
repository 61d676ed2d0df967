"""Any law of scipy.stats as a sojourn law."""

import math
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from scipy import special

from smsim.arrays import Floats
from smsim.errors import InputError, unknown
from smsim.io.text import located, shown
from smsim.models.laws.base import PROBABILITY, Law, as_number

_LONGEST_TABLE = 2**22


@dataclass(frozen=True, repr=False)
class ScipyLaw(Law):
    """A frozen scipy.stats law. `custom` is the user's own family, which no file can name."""

    name: str
    discrete: bool
    values: tuple[tuple[str, Any], ...]
    custom: Any
    frozen: Any = field(compare=False)

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.values)

    def to_dict(self) -> dict[str, Any]:
        if self.custom is not None:
            return {"custom": f"{self!r} with mean {self.mean:.12g}"}
        plain = {key: list(x) if isinstance(x, tuple) else x for key, x in self.values}
        return {"scipy": self.name, **plain}

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = map(float, self.frozen.support())
        return (max(low, 1.0) if self.discrete else low), high

    @cached_property
    def mean(self) -> float:
        return self._moment("m")

    @cached_property
    def variance(self) -> float:
        return self._moment("v") if self.mean < math.inf else math.inf

    def _moment(self, which: str) -> float:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            value = float(self.frozen.stats(which))
        # SciPy writes NaN, or a formula's negative value, for some moments that diverge.
        return value if value >= 0 else math.inf

    def _sf(self, x: Floats) -> Floats:
        return self.frozen.sf(x)

    def _cdf(self, x: Floats) -> Floats:
        return self.frozen.cdf(x)

    def _logsf(self, x: Floats) -> Floats:
        return self.frozen.logsf(x)

    def _logpdf(self, x: Floats) -> Floats:
        return self.frozen.logpmf(x) if self.discrete else self.frozen.logpdf(x)

    def _ppf(self, level: Floats) -> Floats:
        if self.discrete or not _has_own(self.frozen, "_ppf"):
            return super()._ppf(level)
        return self.frozen.ppf(level)

    def _isf(self, level: Floats) -> Floats:
        if self.discrete or not _has_own(self.frozen, "_ppf"):
            # Without a formula of its own, sf is 1 - cdf and cannot be trusted to get smaller.
            return super()._isf(level if _has_own(self.frozen, "_sf") else level.clip(1e-13))
        return self.frozen.isf(level)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        if self.discrete and not _has_own(self.frozen, "_rvs", "_ppf"):
            return super().sample(rng, size)  # One search for all, where SciPy's is one each.
        if self._inverse is not None:
            return self._inverse.ppf(rng.random(size))
        return np.asarray(self.frozen.rvs(size=size, random_state=rng), dtype=float)

    @cached_property
    def _inverse(self) -> Any:
        """A polynomial quantile function, where SciPy would search for every variate's root."""
        if self.discrete or _has_own(self.frozen, "_rvs", "_ppf"):
            return None
        from scipy.stats import sampling

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return sampling.NumericalInversePolynomial(
                    _Density(self.frozen),
                    center=float(self.frozen.median()),
                    domain=self.support,
                    u_resolution=1e-12,
                    random_state=0,
                )
        except sampling.UNURANError:
            return None

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_inverse"}


@dataclass(frozen=True)
class _Density:
    frozen: Any

    def pdf(self, x: float) -> float:
        return self.frozen.pdf(x)


@dataclass(frozen=True, repr=False)
class _SummedLaw(ScipyLaw):
    """A discrete law that has only a pmf. SciPy would add it up anew for every point."""

    def _sf(self, x: Floats) -> Floats:
        if self.name == "zipf" and self.custom is None:
            a, shift = self.parameters["a"], self.parameters.get("loc", 0)
            return special.zeta(a, x - shift + 1) / special.zeta(a)
        return self._survival[np.minimum(x, len(self._survival) - 1).astype(int)]

    @cached_property
    def _survival(self) -> Floats:
        """P(X > k) for k = 0, 1, ..., until it is nothing."""
        length = 1024
        while 1 - (masses := self.pdf(np.arange(1.0, length))).sum() > 1e-10:
            if (length := 4 * length) > _LONGEST_TABLE:
                raise InputError(
                    f"{self!r} has mass beyond {_LONGEST_TABLE:,} steps and no distribution "
                    "function; give its class a _cdf or _sf method"
                )
        masses = self.pdf(np.arange(1.0, 4 * length))
        return np.append(np.cumsum(masses[::-1])[::-1] / masses.sum(), 0)

    def _cdf(self, x: Floats) -> Floats:
        return 1 - self._sf(x)

    def _logsf(self, x: Floats) -> Floats:
        return np.log(self._sf(x))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        if _has_own(self.frozen, "_rvs"):
            return super().sample(rng, size)
        return np.searchsorted(-self._survival, -rng.random(size)).clip(1).astype(float)


def _has_own(frozen: Any, *methods: str) -> bool:
    """Whether the family defines one of the methods that SciPy otherwise fills in slowly."""
    generic = ("rv_continuous", "rv_discrete", "rv_generic")
    own = [cls for cls in type(frozen.dist).__mro__ if cls.__name__ not in generic]
    return any(method in vars(cls) for cls in own for method in methods)


def _shape_names(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()


def scipy_law_by_name(values: dict[str, Any]) -> ScipyLaw:
    """The law that a table such as `{scipy = "lomax", c = 3.0}` names."""
    from scipy import stats

    kinds = (stats.rv_continuous, stats.rv_discrete)
    families = {key: value for key, value in vars(stats).items() if isinstance(value, kinds)}
    name = values.pop("scipy")
    if not isinstance(name, str) or name not in families:
        raise InputError(unknown("scipy.stats law", name, families))
    family = families[name]
    with located(name):
        shapes = _shape_names(family)
        keys = [*shapes, "loc", *(["scale"] if isinstance(family, stats.rv_continuous) else [])]
        for key in values:
            if key not in keys:
                raise InputError(unknown("parameter", key, keys))
        for key in shapes:
            if key not in values:
                raise InputError(f"the parameter {key} is missing; add it")
        numbers = _numbers(values, name)
        try:
            frozen = family(**numbers)
        except (ArithmeticError, IndexError, TypeError, ValueError) as error:
            raise InputError(f"SciPy refuses the parameters {numbers}: {error}") from None
    return scipy_law(frozen)


def _numbers(values: dict[str, Any], family: str) -> dict[str, Any]:
    """The parameters as plain numbers. Only the chances of `poisson_binom` are a list."""
    numbers: dict[str, Any] = {}
    for key, value in values.items():
        if (family, key) == ("poisson_binom", "p"):
            if not isinstance(value, list | tuple | np.ndarray) or not np.size(value):
                raise InputError(f"p must be a list such as [0.2, 0.7], not {shown(value)}")
            numbers[key] = tuple(PROBABILITY.check("each entry of p", p) for p in value)
        elif math.isnan(as_number(value)):
            raise InputError(f"{key} must be one number, not {shown(value)}")
        else:
            whole = isinstance(value, Integral) and abs(int(value)) < 2**53
            numbers[key] = int(value) if whole else float(value)
    return numbers


def scipy_law(frozen: Any) -> ScipyLaw:
    """Check that a frozen scipy.stats law can be a sojourn, and wrap it."""
    from scipy import stats

    kinds = (stats.rv_continuous, stats.rv_discrete)
    if isinstance(frozen, kinds) and not frozen.shapes:
        frozen = frozen()
    family: Any = getattr(frozen, "dist", None)
    if not isinstance(family, kinds):
        raise InputError(
            'a law is a table such as { law = "weibull", shape = 2, scale = 1 } or a frozen '
            f"scipy.stats law such as lomax(c=3), not {shown(frozen)}"
        )
    built_in = type(getattr(stats, family.name, None)) is type(family)
    name = family.name if built_in else type(family).__name__
    discrete = isinstance(family, stats.rv_discrete)
    given = dict(zip([*_shape_names(family), "loc", "scale"], frozen.args, strict=False))
    with located(name):
        values = tuple(sorted(_numbers(given | frozen.kwds, name).items()))
    # SciPy's distribution function of poisson_binom is slow, and its tail is 1 less that.
    summed = discrete and (name == "poisson_binom" or not _has_own(frozen, "_cdf", "_sf"))
    wrap = _SummedLaw if summed else ScipyLaw
    law = wrap(name, discrete, values, None if built_in else family, frozen)
    _check_support(law)
    return law


def _check_support(law: ScipyLaw) -> None:
    low = float(law.frozen.support()[0])
    if math.isnan(low) or low == math.inf:
        raise InputError(
            f"{law!r}: a parameter is out of range; see the help of scipy.stats.{law.name}"
        )
    if not law.discrete:
        if low < 0:
            raise InputError(
                f"{law!r} has mass below 0, and a sojourn cannot be negative; "
                'shift it with loc, or take a truncated law such as law = "normal"'
            )
        return
    if low < 0 or (low < 1 and law.frozen.pmf(low) > 0):
        raise InputError(
            f"{law!r} has mass {'below' if low < 0 else 'at'} 0, and a sojourn lasts at least "
            "1 step; shift it with loc, as in loc = 1"
        )
    points = np.append(getattr(law.frozen.dist, "xk", []), low)
    if (points != np.floor(points)).any():
        raise InputError(f"{law!r} has mass off the whole numbers; a sojourn is 1, 2, ... steps")
