"""The likelihood of a model that reads its coefficients through a few predictors, compiled once.

JAX sees only a block of rows of one fixed size, and gives the derivatives in the predictors and in the errors'
parameters. BLAS does the rest: the gradient is X'g, and the Hessian is made of blocks X' diag(h) Z. So no compiled
program depends on the number of rows or terms.

The second derivatives h are central differences of those exact first ones, in each predictor and so in all rows at once.
JAX's own take as long to run, and three times as long to compile.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from heckzoo.models.coefficients import SITE
from heckzoo.models.predictors import by_predictors
from heckzoo.numerics.compiled import kept
from heckzoo.numerics.newton import Expansion
from heckzoo.numerics.special import LOG_2PI
from heckzoo.numerics.threads import awaited
from heckzoo.samplers.general.blocks import BLOCKS, Chunk, Rows
from heckzoo.samplers.general.coordinates import Coordinates, Dependence
from heckzoo.samplers.general.surface import Surface, batches, finite_or_flat
from heckzoo.samplers.general.traced import Traced
from heckzoo.samplers.kernel import Arguments, Errors, Sites, take_rows

MANY_ROWS = 100_000
_ONE_SIDED = 2e-5  # the step of one-sided differences, in standard errors
_SAMPLED = 25_000  # of many rows
# The steps of differences, or a hundredth of a standard error if that is less. Those in theta are longer, since the
# t distribution function has rounding noise in its degrees of freedom.
_PREDICTOR_STEP, _THETA_STEP = 1e-5, 1e-3


@kept(static=1)
def _derivatives(
    own: Coordinates, theta: Array, predictors: Array, blocks: Any, with_prior: Array, prior: Any
) -> tuple[Array, Array]:
    """A chunk's weighted log-likelihood followed by its gradient in ``theta``, which is the errors' coordinates; and
    (predictors + 1, rows) of its gradient in each predictor followed by its terms."""
    data, weights, count = blocks

    def total(predictors: Array, theta: Array, k: Array) -> tuple[Array, Array]:
        errors, log_prior = own.returned(theta, {"prior": prior})
        description = own.model.description  # type: ignore[attr-defined]
        rows = (
            description.log_likelihood(errors, predictors, jax.tree.map(lambda a: a[k], data), prior)
            * weights[k]
        )
        return rows.sum() + jnp.where(with_prior & (k == 0), log_prior, 0.0), rows

    def add(k: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        (value, rows), slopes = jax.value_and_grad(total, (0, 1), has_aux=True)(predictors[:, k], theta, k)
        return found[0] + jnp.append(value, slopes[1]), found[1].at[:, k].set(jnp.vstack([slopes[0], rows]))

    empty = jnp.zeros(1 + len(theta)), jnp.zeros((len(predictors) + 1, *predictors.shape[1:]))
    return lax.fori_loop(0, count, add, empty)


@kept(static=1)
def _error_sites(own: Coordinates, thetas: Array, prior: Any) -> tuple[Sites, Array]:
    """With the log prior of each ``theta``."""
    return jax.vmap(lambda theta: (own(theta, {"prior": prior}), own.returned(theta, {"prior": prior})[1]))(
        thetas
    )


def _joined_coordinates(
    model: Callable[..., None], dependence: Dependence, own: Coordinates, sizes: dict[str, int]
) -> tuple[Coordinates, np.ndarray]:
    """Those of the whole model function, from the errors' ``own`` and the coefficients' sites; and where ``own`` lie."""
    shapes = tuple(sorted([*own.shapes, *((name, (size,)) for name, size in sizes.items())]))
    joined = Coordinates(model, dependence, shapes, ())
    theta = np.array([k for name, _ in own.shapes for k in joined.positions(name)], int)
    of_formulas = [k for name in sizes if name in dependence for k in joined.positions(name)]
    return replace(
        joined, dependent=tuple(sorted(map(int, [*theta[list(own.dependent)], *of_formulas])))
    ), theta


class Engine(Surface):
    """The weighted log-likelihood, or with no ``weights`` the log posterior under a fixed normal coefficient prior."""

    has_hessian = True

    def __init__(
        self,
        model: Callable[..., None],
        kwargs: Arguments,
        dependence: Dependence = (),
        starts: Sequence[Sites] = (),
        weights: np.ndarray | None = None,
        for_sampling: bool = False,
    ) -> None:
        description = by_predictors(model, kwargs)
        assert description is not None
        self.kwargs = kwargs
        self.weights = weights
        self.n_rows = len(kwargs["y"])
        self.blocks = Rows(description, kwargs, weights)
        priors = description.coefficient_priors(jax.tree.map(np.asarray, kwargs["prior"]))
        arguments = {"prior": self.blocks.constants}
        given = [
            {k: np.asarray(v, float) for k, v in each.items() if k not in priors} for each in starts or [{}]
        ]
        of_errors = tuple(site for site in dependence if site not in priors)
        self._own = own = Coordinates.of(Errors(description), arguments, of_errors, given[0])
        sizes = {name: prior.size for name, prior in priors.items()}
        self.coordinates, self._theta = _joined_coordinates(model, dependence, own, sizes)
        self._parts = [self.coordinates.positions(p.site)[p.part] for p in self.blocks.predictors]
        self._still = np.zeros((1, len(self._parts) + own.size))
        self._sites = {name: self.coordinates.positions(name) for name in priors}

        # XLA compiles on other threads while this one traces the next function.
        block = (
            np.zeros(own.size),
            np.zeros((len(self._parts), BLOCKS, self.blocks.size)),
            self.blocks.chunks[0].blocks,
            False,
        )
        self._program = _derivatives.start(own, *block, arguments["prior"])
        self._placing = _error_sites.start(own, batches(block[0][None])[0][0], arguments["prior"])
        self.starts = np.zeros((len(given), self.coordinates.size))
        for vector, errors, sites in zip(self.starts, given, starts or [{}], strict=True):
            vector[self._theta] = own.vector(errors, arguments, np)
            for name in priors.keys() & sites.keys():
                vector[self._sites[name]] = sites[name]
        if for_sampling:
            self.blocks.start_compiling(self._errors(self.starts)[0])

        self.linear = np.zeros(self.coordinates.size)
        self.precision = np.zeros((self.coordinates.size, self.coordinates.size))
        self._constant = 0.0
        for name, at in self._sites.items() if weights is None else ():
            self.precision[np.ix_(at, at)], self.linear[at] = precision, linear = priors[name].gaussian({})
            square = linear @ np.linalg.solve(precision, linear)
            self._constant += (np.linalg.slogdet(precision)[1] - square - len(at) * LOG_2PI) / 2

    def given(self, **changes: Any) -> Self:
        """With some of the model's arguments replaced by others of their shapes."""
        other = copy.copy(self)
        other.kwargs = self.kwargs | changes
        with jax.enable_x64(True):
            other.blocks = self.blocks.on(other.kwargs, self.weights)
        return other

    def weighted(self, weights: np.ndarray) -> Self:
        other = copy.copy(self)
        other.weights = weights
        other.blocks = self.blocks.weighted(weights)
        return other

    def vectors(self, sites: Sites) -> np.ndarray:
        found = np.empty((len(sites[SITE]), self.coordinates.size))
        found[:, self._theta] = self._own.vectors(sites, {"prior": self.blocks.constants})
        for name, at in self._sites.items():
            found[:, at] = sites[name]
        return found

    def on_a_sample(self) -> Self | None:
        """Half of a row's chance goes by its leverage, which brings in rare levels and outliers."""
        if self.n_rows <= MANY_ROWS:
            return None
        weights = self.blocks.weights
        leverage = sum(np.einsum("ij,ij->i", p.matrix, p.matrix) for p in self.blocks.predictors) * weights
        chances = np.minimum(_SAMPLED * (weights / weights.sum() + leverage / leverage.sum()) / 2, 1.0)
        rows = np.flatnonzero(np.random.default_rng(0).random(self.n_rows) < chances)
        other = copy.copy(self)
        other.n_rows = len(rows)
        own = weights[rows] / chances[rows]
        other.blocks = self.blocks.on(take_rows(self.kwargs, rows), own / own.mean())
        return other

    def _log_prior(self, vectors: np.ndarray) -> Any:
        """Of the coefficients."""
        return self._constant + (vectors * (self.linear - vectors @ self.precision / 2)).sum(-1)

    def _pass(self, vector: np.ndarray, chunk: Chunk, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The results of ``_derivatives``, with the predictors and theta moved by each row of ``moves``."""
        compiled = awaited(self._program)
        count, rows = len(self._parts), len(chunk.matrices[0])
        predictors = np.zeros((len(moves), count, BLOCKS, self.blocks.size))
        for j, (part, matrix) in enumerate(zip(self._parts, chunk.matrices, strict=True)):
            predictors.reshape(len(moves), count, -1)[:, j, :rows] = matrix @ vector[part] + moves[:, j, None]
        rest = chunk.blocks, chunk.is_first and self.weights is None, self.blocks.constants
        thetas = vector[self._theta] + moves[:, count:]
        sums, by_row = zip(
            *(compiled(*each, *rest) for each in zip(thetas, predictors, strict=True)), strict=True
        )
        return np.array(sums), np.array([np.asarray(own).reshape(count + 1, -1)[:, :rows] for own in by_row])

    def _steps(self, basis: np.ndarray) -> np.ndarray:
        """A row for each predictor and each of theta, which moves it alone."""
        errors = np.array([np.linalg.norm(basis[part]) for part in (*self._parts, *self._theta)])
        longest = np.repeat([_PREDICTOR_STEP, _THETA_STEP], [len(self._parts), len(self._theta)])
        return np.diag(np.where(errors > 0, np.minimum(longest, errors / 100), longest))

    def _slopes(self, vector: np.ndarray, chunk: Chunk, step: np.ndarray) -> list[np.ndarray]:
        """Of the two results of ``_pass``."""
        return [
            (up - down) / (2 * step.sum()) for up, down in self._pass(vector, chunk, np.array([step, -step]))
        ]

    def _summed(self, chunk: Chunk, by_predictors: np.ndarray, by_theta: np.ndarray) -> np.ndarray:
        """Derivatives in the vector, from those in the predictors by (predictor, row) and in theta."""
        found = np.zeros(self.coordinates.size)
        found[self._theta] = by_theta
        for part, matrix, slopes in zip(self._parts, chunk.matrices, by_predictors[:-1], strict=True):
            found[part] += slopes @ matrix
        return found

    def gradient(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        def of_chunk(chunk: Chunk) -> np.ndarray:
            (sums,), (by_row,) = self._pass(vector, chunk, self._still)
            return np.append(sums[0], self._summed(chunk, by_row, sums[1:]))

        both = np.sum(self.blocks.each_chunk(of_chunk), axis=0)
        return finite_or_flat(
            both[0] + self._log_prior(vector), both[1:] + self.linear - self.precision @ vector
        )

    def expand(self, vector: np.ndarray, basis: np.ndarray) -> Expansion:
        steps = self._steps(basis)

        def of_chunk(chunk: Chunk) -> np.ndarray:
            hessian = np.zeros((len(vector), len(vector)))
            for position, step in zip(self._theta, steps[len(self._parts) :], strict=True):
                sums, by_row = self._slopes(vector, chunk, step)
                hessian[position] = hessian[:, position] = self._summed(chunk, by_row, sums[1:])
            for i, part in enumerate(self._parts):
                by_row = self._slopes(vector, chunk, steps[i])[1]
                for j in range(i + 1):
                    block = (chunk.matrices[i].T * by_row[j]) @ chunk.matrices[j]
                    hessian[np.ix_(part, self._parts[j])] += block
                    if i != j:
                        hessian[np.ix_(self._parts[j], part)] += block.T
            return hessian

        return Expansion(
            vector, *self.gradient(vector), sum(self.blocks.each_chunk(of_chunk)) - self.precision
        )

    def scores(self, vector: np.ndarray, basis: np.ndarray) -> np.ndarray:
        steps = self._steps(basis)[len(self._parts) :]

        def of_chunk(chunk: Chunk) -> np.ndarray:
            (by_row,) = self._pass(vector, chunk, self._still)[1]
            found = np.zeros((by_row.shape[1], len(vector)))
            for position, step in zip(self._theta, steps, strict=True):
                found[:, position] = self._slopes(vector, chunk, step)[1][-1]
            for part, matrix, slopes in zip(self._parts, chunk.matrices, by_row[:-1], strict=True):
                found[:, part] += matrix * slopes[:, None]
            return found

        return self.blocks.by_row(of_chunk)

    def _errors(self, vectors: np.ndarray) -> tuple[Sites, np.ndarray]:
        """Their sites, and their log prior."""
        with jax.enable_x64(True):
            compiled = awaited(self._placing)
            parts = [compiled(batch, self.blocks.constants) for batch, _ in batches(vectors[:, self._theta])]
        return jax.tree.map(lambda *each: np.concatenate(each)[: len(vectors)], *parts)

    def _coefficients(self, vectors: np.ndarray) -> Sites:
        return {name: vectors[:, at] for name, at in self._sites.items()}

    def sites(self, vectors: np.ndarray) -> Sites:
        return self._errors(vectors)[0] | self._coefficients(vectors)

    def rows(self, vector: np.ndarray) -> np.ndarray:
        """Each row's weighted log-likelihood."""
        return self.blocks.by_row(lambda chunk: self._pass(vector, chunk, self._still)[1][0, -1])

    def values(self, vectors: np.ndarray) -> np.ndarray:
        errors, log_prior = self._errors(vectors)
        sums = self.blocks.log_likelihoods(self._coefficients(vectors), errors, is_summed=True)
        found = sums.sum(1) + log_prior + self._log_prior(vectors)
        return np.where(np.isfinite(found), found, -np.inf)


class GroupEngine(Engine):
    """For rows that share a group's likelihood. Its Hessian then joins rows, and is by differences of the gradient."""

    has_hessian = is_exact = False

    def expand(self, vector: np.ndarray, basis: np.ndarray) -> Expansion:
        """The differences are one-sided, since each gradient costs a quadrature."""
        value, gradient = self.gradient(vector)
        changes = [self.gradient(vector + step)[1] - gradient for step in _ONE_SIDED * basis.T]
        hessian = np.linalg.solve(basis.T, changes) / _ONE_SIDED
        return Expansion(vector, value, gradient, (hessian + hessian.T) / 2)

    def scores(self, vector: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """A group's first row has the score of the whole group, and the others none."""
        _, first, codes = np.unique(self.kwargs["group"], return_index=True, return_inverse=True)
        by_row = super().scores(vector, basis)
        return np.column_stack([np.bincount(first[codes], own, self.n_rows) for own in by_row.T])

    def on_a_sample(self) -> None:
        return None


def suits_engine(model: Callable[..., None], kwargs: Arguments) -> bool:
    description = by_predictors(model, kwargs)
    return description is not None and description.has_normal_priors(kwargs["prior"])


def surface_of(
    model: Callable[..., None],
    kwargs: Arguments,
    dependence: Dependence = (),
    starts: Sequence[Sites] = (),
    weights: np.ndarray | None = None,
    for_sampling: bool = False,
) -> Engine | Traced:
    """The weighted log-likelihood, or with no ``weights`` the log posterior. ``starts`` are values of some or all of
    the latent sites. Only a surface ``for_sampling`` has ``values``."""
    engine = GroupEngine if "group" in kwargs else Engine
    kind = engine if suits_engine(model, kwargs) else Traced
    return kind(model, kwargs, dependence, starts, weights, for_sampling)
