"""Expected outcomes of any function of the two linear predictors, by integrating its density.

Draws from the distribution only show where to put the nodes. So the result is smooth in the parameters and
in the covariates, as derivatives need, and the density's total mass checks it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp
from scipy.special import expit, logit

from heckzoo.models.expectations import Outcome
from heckzoo.models.selection.linear import RowsFunction, log_density, trace_rows
from heckzoo.numerics.compiled import kept
from heckzoo.numerics.keys import seed_keys

Sites = dict[str, Any]
CERTAIN = 100.0  # a selection index at which every row is selected
_STEP = 0.1
_POINTS = np.arange(-48, 49) * _STEP  # of a trapezoid rule in asinh(standardised outcome)
_PILOT = 64
_ROWS, _DRAWS = 128, 8  # in a block; always as many, so that it compiles once
_MOST_ATOMS = 3000


class NotIntegrable(ValueError):
    """The expectation does not exist, or the rule cannot find it."""


class Support(NamedTuple):
    """Values that have a probability of their own, and the range of the others: "real", "positive" or "unit"."""

    atoms: np.ndarray
    interval: str | None


@kept(static=1)
def _pilot(rows: RowsFunction, sites: Sites, mean: Array) -> Array:
    """(draws, rows) of the outcome where selection is certain, always from the same random numbers."""
    site = trace_rows(rows, sites, jnp.full_like(mean, CERTAIN), mean, jnp.ones_like(mean))["y"]
    return jax.vmap(site["fn"].sample)(seed_keys(0, _PILOT)).astype(float)


@kept(static=1)
def _log_unselected(rows: RowsFunction, sites: Sites, index: Array, mean: Array) -> Array:
    nothing = jnp.full(index.shape[1], jnp.nan)
    return jax.vmap(lambda z, i, m: log_density(rows, z, i, m, nothing))(sites, index, mean)


@kept(static=1)
def _integrals(
    rows: RowsFunction,
    sites: Sites,
    index: Array,
    mean: Array,
    shift: Array,
    nodes: Array,
    log_weights: Array,
) -> Array:
    """(draws, 4, rows): the log mass, the means of y and of exp(y), and the last node's share of the latter."""

    def at_draw(z: Sites, index: Array, mean: Array, shift: Array) -> Array:
        y = nodes + shift
        logs = jax.vmap(lambda values: log_density(rows, z, index, mean, values))(y) + log_weights
        logs = jnp.where(jnp.isfinite(logs), logs, -jnp.inf)
        y = jnp.where(jnp.isfinite(logs), y, 0.0)
        log_mass = logsumexp(logs, 0)
        log_level = logsumexp(logs + y, 0)
        expected = (jnp.exp(logs - log_mass) * y).sum(0)
        return jnp.stack(
            [log_mass, expected, jnp.exp(log_level - log_mass), jnp.exp(logs[-1] + y[-1] - log_level)]
        )

    return jax.vmap(at_draw)(sites, index, mean, shift)


def _rule(support: Support, pilot: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and their log weights, of shape (nodes, rows)."""
    atoms = np.broadcast_to(support.atoms[:, None], (len(support.atoms), pilot.shape[1]))
    if support.interval is None:
        return atoms, np.zeros_like(atoms)
    free = np.ma.masked_invalid(np.where(np.isin(pilot, support.atoms), np.nan, pilot))
    free = {"real": free, "positive": np.ma.log(free), "unit": np.ma.masked_invalid(logit(free))}[
        support.interval
    ]
    center = free.mean(0).filled(free.mean())
    scale = np.ma.masked_equal(np.abs(free - center).mean(0), 0).filled(free.std())
    t = center + scale * np.sinh(_POINTS)[:, None]
    log_weights = np.log(_STEP * scale * np.cosh(_POINTS)[:, None])
    if support.interval == "positive":
        t, log_weights = np.exp(t), log_weights + t
    elif support.interval == "unit":
        t, log_weights = expit(t), log_weights - np.logaddexp(0, t) - np.logaddexp(0, -t)
    log_weights[np.isin(t, support.atoms)] = -np.inf  # a node that rounds onto an atom
    return np.vstack([atoms, t]), np.vstack([np.zeros_like(atoms), log_weights])


def _blocks(total: int, size: int) -> Iterator[np.ndarray]:
    return (np.arange(start, start + size) % total for start in range(0, total, size))


@dataclass
class Integrated(Outcome):
    """``sites`` have a leading axis of draws, and ``index`` and ``mean`` are (draws, rows).

    With ``index`` None every row is selected. A distribution that ``is_location`` moves with ``mean``.
    """

    rows: RowsFunction
    sites: Sites
    index: Any
    mean: Any
    is_location: bool
    support: Any = None  # a function that gives the ``Support``, called only if an expectation is asked for

    @cached_property
    def _predictors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The index and the mean, and NaN or 0 by whether a row has them."""
        index, mean = np.broadcast_arrays(
            CERTAIN if self.index is None else self.index, 0.0 if self.mean is None else self.mean
        )
        return np.nan_to_num(index), np.nan_to_num(mean), 0 * (index + mean)

    def _by_block(self, of_rows: Any) -> np.ndarray:
        """``of_rows(rows)`` gives a function of a block's sites, index and mean."""
        index, mean, gaps = self._predictors
        columns = []
        with jax.enable_x64(True), np.errstate(all="ignore"):
            for rows in _blocks(index.shape[1], _ROWS):
                compute = of_rows(rows)
                parts = [
                    compute(
                        {k: v[some] for k, v in self.sites.items()}, index[some][:, rows], mean[some][:, rows]
                    )
                    for some in _blocks(len(index), _DRAWS)
                ]
                columns.append(np.concatenate(parts)[: len(index)])
        return np.moveaxis(np.concatenate(columns, -1)[..., : index.shape[1]], 0, -2) + gaps

    @cached_property
    def _log_probability(self) -> np.ndarray:
        log_unselected = self._by_block(lambda rows: partial(_log_unselected, self.rows))
        with np.errstate(all="ignore"):
            return np.log(-np.expm1(log_unselected))

    def log_probability(self) -> Any:
        return self._log_probability

    def _of_rows(self, rows: np.ndarray) -> Any:
        support = self.support()
        first = self._predictors[1][0, rows]
        pilot = np.asarray(_pilot(self.rows, {name: v[0] for name, v in self.sites.items()}, first))
        rule = _rule(support, pilot)
        moves = self.is_location and support.interval == "real" and not len(support.atoms)
        return lambda sites, index, mean: _integrals(
            self.rows, sites, index, mean, moves * (mean - first), *rule
        )

    @cached_property
    def _results(self) -> np.ndarray:
        return self._by_block(self._of_rows)

    def mass_error(self) -> float:
        """The largest relative gap in any row between the integrated density and the probability of selection."""
        with np.errstate(all="ignore"):
            gaps = np.abs(np.expm1(self._results[0] - self._log_probability))
        counted = self._log_probability > -15  # below this, one less the other probability has few digits
        return float(np.nan_to_num(np.where(counted, gaps, 0).mean(0), nan=np.inf).max())

    def _checked(self) -> np.ndarray:
        if self.mass_error() > 0.01:
            raise NotIntegrable(
                "cannot predict: the density of y does not integrate to one less the probability of NaN, so "
                "log_prob and sample disagree, or the outcome is too irregular for quadrature; use simulate()"
            )
        if self.index is None:
            self._check_limit()
        return self._results

    def _check_limit(self) -> None:
        first = {name: values[:1] for name, values in self.sites.items()}
        further = Integrated(self.rows, first, 2 * CERTAIN, self.mean[:1], self.is_location, self.support)
        change = np.abs(further._results[1, 0] - self._results[1, 0])
        size = np.abs(self._results[1, 0]) + np.nanstd(self._results[1])
        if (self._log_probability[0] < -1e-3).any() or (change > 0.01 * size + 1e-3).any():
            raise NotIntegrable(
                "this model has no potential outcome: its outcome does not settle as the selection index grows; "
                "use kind='conditional' or 'unconditional'"
            )

    def expected(self) -> Any:
        return self._checked()[1]

    def expected_level(self) -> Any:
        results = self._checked()
        is_bounded = self.support().interval is None
        if not is_bounded and (results[3] > 1e-6).any():
            raise NotIntegrable("under this model the level of a logged outcome has no finite mean")
        return results[2]


def find_support(
    rows: RowsFunction, sites: Sites, index: np.ndarray, mean: np.ndarray, seen: np.ndarray
) -> Support:
    """Among those that draws and the ``seen`` outcomes allow, the one over which the density integrates best."""
    some = np.linspace(0, len(mean) - 1, _ROWS).astype(int)
    with jax.enable_x64(True):
        pilot = np.asarray(_pilot(rows, sites, mean[some]))
    drawn = pilot[np.isfinite(pilot)]
    if not len(drawn):
        raise NotIntegrable("cannot predict: y is drawn as NaN even where the selection index is large")
    values = np.concatenate([drawn, seen])
    if (values == values.round()).all():
        low = values.min()
        reach = min(3 * np.ptp(values) + 30, _MOST_ATOMS)
        ranges = [(low, min(values.max(), low + reach)), (low, low + reach), (min(low, 0), low + reach)]
        options = [Support(np.arange(start, stop + 1), None) for start, stop in ranges]
    else:
        distinct, counts = np.unique(drawn, return_counts=True)
        atoms = distinct[counts > 3]
        rest = drawn[~np.isin(drawn, atoms)]
        allowed = {"real": True, "positive": (rest > 0).all(), "unit": ((rest > 0) & (rest < 1)).all()}
        options = [Support(atoms, name if len(rest) else None) for name in allowed if allowed[name]]
    one = {name: np.asarray(value)[None] for name, value in sites.items()}
    errors = [
        Integrated(rows, one, index[None, some], mean[None, some], False, lambda s=support: s).mass_error()
        for support in options
    ]
    return options[int(np.argmin(np.maximum(errors, 1e-9)))]  # the first of those that are exact
