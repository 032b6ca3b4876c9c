"""Expected outcomes of one equation under its selection rule, in NumPy. Arrays broadcast."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import jax
import numpy as np
import scipy
from scipy import special

from heckzoo.numerics.compiled import Kept, kept
from heckzoo.numerics.orthant import log_bivariate
from heckzoo.numerics.special import LOG_2PI
from heckzoo.numerics.special import mills as compiled_mills
from heckzoo.numerics.threads import awaited

_BLOCK = 1 << 14
_log_bivariate = kept()(log_bivariate)
_mills = kept()(compiled_mills)


def _log_phi(x: np.ndarray) -> np.ndarray:
    return -(x * x + LOG_2PI) / 2


def in_blocks(function: Kept, *arguments: Any) -> np.ndarray:
    """An elementwise JAX function, on blocks of one size so that it compiles once. Static arguments come first."""
    static, arrays = arguments[: function.static], arguments[function.static :]
    shaped = np.broadcast_arrays(*arrays)
    flat = [np.ravel(array).astype(float, copy=False) for array in shaped]
    result = np.empty(flat[0].size)
    with jax.enable_x64(True):
        program = awaited(function.start(*static, *[np.zeros(_BLOCK)] * len(arrays)))
        for start in range(0, len(result), _BLOCK):
            blocks = [array[start : start + _BLOCK] for array in flat]
            count = len(blocks[0])
            if count < _BLOCK:
                blocks = [np.pad(block, (0, _BLOCK - count), "edge") for block in blocks]
            result[start : start + count] = np.asarray(program(*blocks))[:count]
    return result.reshape(shaped[0].shape)


def mills(index: np.ndarray) -> np.ndarray:
    """The inverse Mills ratio, phi(index) / Phi(index)."""
    if index.size > 8 * _BLOCK:  # enough to repay compiling a polynomial that is several times faster
        return in_blocks(_mills, index)
    return np.sqrt(2 / np.pi) / special.erfcx(index / -np.sqrt(2))


def _log_both(h: np.ndarray, k: np.ndarray, rho: np.ndarray) -> np.ndarray:
    return in_blocks(_log_bivariate, h, k, rho)


def _edges(h: Any, k: Any, rho: Any, log_total: Any) -> list[Any]:
    """The derivatives of the bivariate normal distribution function in h and in k, over exp(``log_total``)."""
    return [
        np.exp(_log_phi(a) + special.log_ndtr((b - rho * a) / np.sqrt(1 - rho**2)) - log_total)
        for a, b in ((h, k), (k, h))
    ]


class Outcome:
    """What predictions ask of an outcome's distribution. Expectations are conditional on selection."""

    def log_probability(self) -> Any:
        """Of being selected."""
        raise NotImplementedError

    def expected(self) -> Any:
        raise NotImplementedError

    def expected_level(self) -> Any:
        """Of exp(outcome)."""
        raise NotImplementedError

    def category_probability(self, position: int) -> Any:
        raise NotImplementedError


@dataclass
class NormalPair(Outcome):
    """A latent outcome N(mean, sd^2), selected when a correlated standard normal exceeds -index.

    With ``index`` None every row is selected.
    """

    mean: Any
    sd: Any
    index: Any
    rho: Any

    def log_probability(self) -> Any:
        return 0.0 if self.index is None else special.log_ndtr(self.index)

    def expected(self) -> Any:
        if self.index is None:
            return self.mean
        return self.mean + self.rho * self.sd * mills(self.index)

    def expected_level(self) -> Any:
        tilt = (
            0.0
            if self.index is None
            else special.log_ndtr(self.index + self.rho * self.sd) - self.log_probability()
        )
        return np.exp(self.mean + self.sd**2 / 2 + tilt)

    def above(self, cut: Any = 0.0) -> Any:
        h = (self.mean - cut) / self.sd
        return (
            special.ndtr(h)
            if self.index is None
            else np.exp(_log_both(h, self.index, self.rho) - self.log_probability())
        )

    def draw_unselected(self, rng: np.random.Generator) -> np.ndarray:
        shape = np.broadcast_shapes(np.shape(self.mean), np.shape(self.index))
        selection_error = special.ndtri_exp(special.log_ndtr(-self.index) - rng.exponential(size=shape))
        return self.mean + self.sd * (
            self.rho * selection_error + np.sqrt(1 - self.rho**2) * rng.normal(size=shape)
        )

    def censored(self) -> Any:
        """The mean of max(outcome, 0) (Rosenbaum 1961)."""
        h = self.mean / self.sd
        if self.index is None:
            return self.mean * self.above() + self.sd * np.exp(_log_phi(h))
        own, other = _edges(h, self.index, self.rho, self.log_probability())
        return self.mean * self.above() + self.sd * (own + self.rho * other)


@dataclass
class Conditioned(Outcome):
    """An outcome given a response to a rule, which is the only condition that its distribution knows of."""

    inner: Outcome

    def log_probability(self) -> Any:
        return 0.0

    def expected(self) -> Any:
        return self.inner.expected()

    def expected_level(self) -> Any:
        return self.inner.expected_level()

    def category_probability(self, position: int) -> Any:
        return self.inner.category_probability(position)


@dataclass
class TwiceSelected(Outcome):
    """``selected``, given also that a third normal exceeds -``index``.

    That one has the correlation ``rho`` with the outcome, and ``between`` with the selection error.
    """

    selected: NormalPair
    index: Any
    rho: Any
    between: Any

    def _log_both(self, tilt: Any = 0.0) -> Any:
        return _log_both(
            self.selected.index + tilt * self.selected.rho, self.index + tilt * self.rho, self.between
        )

    def log_probability(self) -> Any:
        return self._log_both() - special.log_ndtr(self.index)

    def expected(self) -> Any:
        pair = self.selected
        first, second = _edges(pair.index, self.index, self.between, self._log_both())
        return pair.mean + pair.sd * (pair.rho * first + self.rho * second)

    def expected_level(self) -> Any:
        pair = self.selected
        return np.exp(pair.mean + pair.sd**2 / 2 + self._log_both(pair.sd) - self._log_both())


class BothSelected(TwiceSelected):
    """The same, where that third normal belongs to a second rule."""

    def log_probability(self) -> Any:
        return self._log_both()


@dataclass
class Between(Outcome):
    """An outcome given that the selection error lies in the tail of ``wider``, and not in that of ``narrower``.

    Where ``is_open`` the narrower tail is empty.
    """

    wider: Outcome
    narrower: Outcome
    is_open: Any

    @cached_property
    def _share(self) -> Any:
        return np.where(
            self.is_open, 0.0, np.exp(self.narrower.log_probability() - self.wider.log_probability())
        )

    def log_probability(self) -> Any:
        return self.wider.log_probability() + np.log1p(-self._share)

    def _difference(self, value: Callable[[Outcome], Any]) -> Any:
        if np.all(self.is_open):
            return value(self.wider)
        return (value(self.wider) - self._share * value(self.narrower)) / (1 - self._share)

    def expected(self) -> Any:
        return self._difference(lambda part: part.expected())

    def expected_level(self) -> Any:
        return self._difference(lambda part: part.expected_level())

    def category_probability(self, position: int) -> Any:
        return self._difference(lambda part: part.category_probability(position))


@dataclass
class _OfLatent(Outcome):
    """An outcome that follows from ``latent``, and is selected with it."""

    latent: Any

    def log_probability(self) -> Any:
        return self.latent.log_probability()


@dataclass
class Censored(_OfLatent):
    """The positive part of ``latent``."""

    def expected(self) -> Any:
        return self.latent.censored()


@dataclass
class Ordered(_OfLatent):
    """The number of ``cuts`` that ``latent`` exceeds. A binary outcome has one, at zero."""

    cuts: Sequence[Any]

    def _at_least(self, position: int) -> Any:
        if position > len(self.cuts):
            return 0.0
        return self.latent.above(self.cuts[position - 1]) if position else 1.0

    def expected(self) -> Any:
        return sum(self.latent.above(cut) for cut in self.cuts)

    def category_probability(self, position: int) -> Any:
        return self._at_least(position) - self._at_least(position + 1)


@dataclass
class Bracketed(_OfLatent):
    """``latent`` itself, whose categories are the intervals between ``boundaries``."""

    boundaries: Sequence[float]

    def expected(self) -> Any:
        return self.latent.expected()

    def _above(self, boundary: float) -> Any:
        return self.latent.above(boundary) if np.isfinite(boundary) else float(boundary < 0)

    def category_probability(self, position: int) -> Any:
        return self._above(self.boundaries[position]) - self._above(self.boundaries[position + 1])


@dataclass
class WithMean(_OfLatent):
    """An outcome whose mean is computed only if it is asked for."""

    mean: Callable[[], Any]

    def expected(self) -> Any:
        return self.mean()


@dataclass
class Counted(WithMean):
    """A count, whose categories are its values."""

    mass: Callable[[int], Any]

    def category_probability(self, position: int) -> Any:
        return self.mass(position)


@dataclass
class WithoutLevel(_OfLatent):
    """``latent``, for which exp has no mean that could be reported."""

    reason: str

    def expected(self) -> Any:
        return self.latent.expected()

    def expected_level(self) -> Any:
        raise ValueError(self.reason)


@dataclass
class Mixed(Outcome):
    """A mixture. Its components are made one at a time, so that only one is in memory."""

    log_weights: Sequence[Any] | np.ndarray
    component: Callable[[int], Outcome]

    def _parts(self) -> Iterator[tuple[Any, Outcome]]:
        """Each component, with the log probability of being in it and selected."""
        for k, log_weight in enumerate(self.log_weights):
            part = self.component(k)
            yield log_weight + part.log_probability(), part

    def log_probability(self) -> Any:
        return reduce(np.logaddexp, (log_share for log_share, _ in self._parts()))

    def draw_unselected(self, rng: np.random.Generator) -> np.ndarray:
        """From the component whose log probability, plus Gumbel noise, is highest."""
        highest: Any = -np.inf
        drawn: Any = np.nan
        for k, log_weight in enumerate(self.log_weights):
            part: Any = self.component(k)
            own = part.draw_unselected(rng)
            height = log_weight + special.log_ndtr(-part.index) + rng.gumbel(size=own.shape)
            drawn, highest = np.where(height > highest, own, drawn), np.maximum(height, highest)
        return drawn

    def _average(self, value: Callable[[Outcome], Any]) -> Any:
        log_total: Any = -np.inf
        mean: Any = 0.0
        for log_share, part in self._parts():
            log_total = np.logaddexp(log_total, log_share)
            mean = mean + np.exp(log_share - log_total) * (value(part) - mean)
        return mean

    def expected(self) -> Any:
        return self._average(lambda part: part.expected())

    def expected_level(self) -> Any:
        return self._average(lambda part: part.expected_level())

    def category_probability(self, position: int) -> Any:
        return self._average(lambda part: part.category_probability(position))


@dataclass
class StudentPair(Outcome):
    """As ``NormalPair``, with bivariate t errors that have the same SDs."""

    mean: Any
    sd: Any
    index: Any
    rho: Any
    df: Any

    def log_probability(self) -> Any:
        return (
            0.0
            if self.index is None
            else np.log(special.stdtr(self.df, self.index / np.sqrt(1 - 2 / self.df)))
        )

    def expected(self) -> Any:
        if self.index is None:
            return self.mean
        scale = np.sqrt(1 - 2 / self.df)
        ratio = np.exp(scipy.stats.t.logpdf(self.index / scale, self.df) - self.log_probability())
        return (
            self.mean
            + self.rho * self.sd * scale * (self.df + (self.index / scale) ** 2) / (self.df - 1) * ratio
        )
