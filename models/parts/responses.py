"""The distribution of an assembled model's site ``y``."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution, constraints

from heckzoo.models.parts.parameters import Values
from heckzoo.models.parts.rules import Shown
from heckzoo.models.selection.distributions import RealOrMissing
from heckzoo.numerics.intercepts import Integrand, log_integral

_VECTORS = ("boundaries", "cutpoints")  # among the errors' values
_SHARED = ("df", "selection_cuts", "selection_cutpoints")  # by all regimes
_OF_DENSITIES = ("scale", "log_scale", "boundaries", "atanh_rho", "rho", "cosh", "sinh")  # with normal errors


def _each(draw: Callable[[Array], Array], key: Array, sample_shape: tuple[int, ...]) -> Array:
    if not sample_shape:
        return draw(key)
    found = jax.lax.map(draw, jax.random.split(key, prod(sample_shape)))
    return found.reshape(*sample_shape, *found.shape[1:])


def _log_prob(model: Any, shown: Shown, index: Array, mean: Array, values: Values) -> Array:
    def density(y: Array, mean: Array, choice: Any) -> Array:
        return model.margin.log_prob(y, mean, choice, model.dependence, values)

    return model.rule.log_prob(shown, index, mean, density, values)


class Responses(Distribution):
    """A row's response to the rule, and the outcome that it reveals. ``model`` is an ``Assembled``."""

    pytree_data_fields = ("index", "means", "offset", "errors")
    pytree_aux_fields = ("model",)

    def __init__(
        self, model: Any, index: Array, means: Sequence[Array], offset: Any, errors: Sequence[Values]
    ) -> None:
        self.model = model
        self.index = index
        self.means = means
        self.offset = offset
        self.errors = errors
        super().__init__(batch_shape=jnp.shape(means[0]), event_shape=model.structure.event_shape)

    @property
    def support(self) -> constraints.Constraint:
        return constraints.independent(RealOrMissing(), 1) if self.event_shape else RealOrMissing()

    def revealed(self, response: Array) -> tuple[Array, Values]:
        """The mean and the errors' values of the outcome that each row shows."""
        structure = self.model.structure
        values = {
            name: structure.revealed(
                response[..., None] if name in _VECTORS else response, [own[name] for own in self.errors]
            )
            for name in self.errors[0]
            if name not in _SHARED
        }
        mean = structure.revealed(response, self.means) + structure.offset(self.offset, response)
        return mean, self.errors[0] | values

    def _outcome_at(self, key: Array, selection_error: Array, response: Array) -> Array:
        """A draw of the outcome, whether it is seen or not."""
        first, second = jax.random.split(key)
        mean, values = self.revealed(response)
        if self.model.dependence.is_independent:
            return self.model.margin.draw_alone(key, mean, values)
        error = self.model.dependence.draw_error(first, selection_error, values)
        return self.model.margin.draw(second, mean, error, values)

    def outcome_given(self, key: Array, y: Array) -> Array:
        """A draw of the outcome, given the rule's response in ``y``."""
        first, second = jax.random.split(key)
        model = self.model
        response = model.structure.read(y).response
        error = model.rule.error_given(first, response, self.index, model.dependence, self.errors[0])
        return self._outcome_at(second, error, response)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        def one(key: Array) -> Array:
            first, second = jax.random.split(key)
            response, error = self.model.rule.draw(first, self.index, self.model.dependence, self.errors[0])
            return self.model.structure.write(response, self._outcome_at(second, error, response))

        return _each(one, key, sample_shape)

    def log_prob(self, value: Array) -> Array:
        shown = self.model.structure.read(value)
        return _log_prob(self.model, shown, self.index, *self.revealed(shown.response))


def _intercepts(normals: Any, loadings: Sequence[Array]) -> tuple[Array, Array]:
    """The rule's and the outcome's, from two standard normals."""
    return loadings[0] * normals[0], loadings[1] * normals[0] + loadings[2] * normals[1]


@dataclass(frozen=True)
class _GivenNormals:
    """The ``rows`` of an ``Integrand``."""

    model: Any

    def __call__(self, normals: Any, varying: Any, y: Array) -> Array:
        index, mean, values, loadings = varying
        first, second = _intercepts(normals, loadings)
        return _log_prob(self.model, self.model.structure.read(y), index + first, mean + second, values)


class GroupedResponses(Distribution):
    """``rows``, once each ``group`` has added two normal intercepts to the index and to the outcome's mean.

    ``log_prob`` integrates those out, and gives each row an equal share of its group's log-likelihood.
    """

    pytree_data_fields = ("rows", "group", "rules")

    def __init__(self, rows: Responses, group: Array, rules: dict[str, Array]) -> None:
        self.rows = rows
        self.group = jnp.asarray(group).astype(jnp.int32)
        self.rules = rules
        super().__init__(batch_shape=rows.batch_shape, event_shape=rows.event_shape)

    @property
    def support(self) -> constraints.Constraint:
        return self.rows.support

    @property
    def _loadings(self) -> list[Array]:
        """A lower triangular root of the intercepts' covariance."""
        values = self.rows.errors[0]
        sd, z = values.get("sd_outcome", 0.0), values.get("atanh_rho_intercepts", 0.0)
        return [values.get("sd_selection", 0.0), sd * jnp.tanh(z), sd / jnp.cosh(z)]

    def _given(self, normals: Any) -> Responses:
        rows, (first, second) = self.rows, _intercepts(normals, self._loadings)
        means = [mean + second for mean in rows.means]
        return Responses(rows.model, rows.index + first, means, rows.offset, rows.errors)

    def _integrand(self, y: Array) -> Integrand:
        rows = self.rows
        mean, values = rows.revealed(rows.model.structure.read(y).response)

        def by_row(value: Any, name: str = "") -> Array:
            own = jnp.shape(value)[-1:] if name in _VECTORS else ()
            return jnp.broadcast_to(jnp.asarray(value, mean.dtype), (len(mean), *own))

        values = {name: by_row(values[name], name) for name in _OF_DENSITIES if name in values}
        varying = rows.index, mean, values, list(map(by_row, self._loadings))
        first = jax.ops.segment_min(jnp.arange(len(mean), dtype=jnp.int32), self.group, len(mean))[self.group]
        return Integrand(_GivenNormals(rows.model), varying, jnp.asarray(y), first)

    def intercepts_given(self, key: Array, y: Array) -> Array:
        """(rows, 2): a draw, given all that the row's group shows."""
        return jnp.stack(_intercepts(self._integrand(y).draw(key), self._loadings), axis=1)

    def intercept_moments(self, y: Array) -> Array:
        """(2, rows, 2): the means and the variances of that."""
        return jnp.stack(self._integrand(y).moments(self.rules, lambda own: _intercepts(own, self._loadings)))

    def outcome_given(self, key: Array, y: Array) -> Array:
        first, second = jax.random.split(key)
        return self._given(self._integrand(y).draw(first)).outcome_given(second, y)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        def one(key: Array) -> Array:
            first, second = jax.random.split(key)
            return self._given(jax.random.normal(first, (2, len(self.group)))[:, self.group]).sample(second)

        return _each(one, key, sample_shape)

    def log_prob(self, value: Array) -> Array:
        integrand = self._integrand(value)
        return log_integral(integrand, self.rules) / integrand.total(jnp.ones(len(self.group)))
