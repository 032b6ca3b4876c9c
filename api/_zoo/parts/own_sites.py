"""The sites that a function of the two linear predictors declares, once it has passed our checks."""

import inspect
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import biject_to

from heckzoo._results.layout import Block
from heckzoo._results.parameter_draws import ParameterDraws
from heckzoo.models.coefficients import SITE
from heckzoo.models.selection.linear import Afresh, RowsFunction, trace_rows
from heckzoo.samplers.kernel import is_latent

_TAKEN = (SITE, "selection", "outcome", "included", "latent", "chain", "draw")
_NEAR = 5e-4  # of the width of a bounded parameter's range: for a correlation, beyond 0.999


class OwnSite(NamedTuple):
    name: str
    shape: tuple[int, ...]
    is_latent: bool
    low: float = -np.inf
    high: float = np.inf
    free: int = 0  # its number of unconstrained coordinates

    @property
    def bounded(self) -> np.ndarray:
        return np.full(self.free, np.isfinite(self.high - self.low))

    @property
    def block(self) -> Block:
        if -1 <= self.low < 0 and self.high <= 1:
            support = "correlation"
        else:
            support = "positive" if self.low >= 0 else "real"
        if not self.shape:
            return Block.error(self.name, support)._replace(is_derived=not self.is_latent)
        labels = [",".join(map(str, position)) for position in np.ndindex(self.shape)]
        rows = [("errors", f"{self.name}[{label}]") for label in labels]
        return Block(self.name, rows, labels, support, axes=len(self.shape), is_derived=not self.is_latent)

    def values(self, parameters: ParameterDraws) -> np.ndarray:
        return parameters.values[list(self.block.rows)].to_numpy().reshape(len(parameters), *self.shape)

    def edge(self, value: np.ndarray) -> str | None:
        """Why a maximum at this value is none, if it lies at an end of a bounded range."""
        for end in (self.low, self.high) if self.bounded.any() else ():
            if (np.abs(value - end) < _NEAR * (self.high - self.low)).any():
                return f"the likelihood is highest at {self.name} = {end:+g}"
        return None


def _end(support: Any, name: str, default: float) -> float:
    """An end of a constraint, unless it has none or that depends on another site."""
    end = getattr(getattr(support, "base_constraint", support), name, default)
    return (
        default if isinstance(end, jax.core.Tracer) or np.min(end) != np.max(end) else float(np.ravel(end)[0])
    )


def _describe(name: str, site: dict[str, Any]) -> OwnSite:
    shape = jnp.shape(site["value"])
    if name in _TAKEN or "/" in name:
        raise ValueError(f"the function cannot name a site {name!r}; choose another name")
    if not is_latent(site):
        return OwnSite(name, shape, False)
    support = site["fn"].support
    free = int(np.prod(biject_to(support).inverse_shape(shape)))
    return OwnSite(
        name, shape, True, _end(support, "lower_bound", -np.inf), _end(support, "upper_bound", np.inf), free
    )


def _check_observed(trace: dict[str, Any], y: Any) -> None:
    if "y" not in trace or trace["y"]["type"] != "sample":
        raise ValueError('the function has no site "y"; end it with numpyro.sample("y", distribution, obs=y)')
    site = trace["y"]
    if not site["is_observed"] or jnp.shape(site["value"]) != y.shape:
        raise ValueError(
            'the site "y" must observe the function\'s argument y, with one value for each row: obs=y'
        )
    shape = jnp.shape(site["fn"].log_prob(site["value"]))
    if shape != y.shape:
        raise ValueError(
            f'the site "y" must give one log density for each row, of shape {y.shape}, not {shape}; '
            "do not sum over rows, or use to_event"
        )
    if site["scale"] is not None:
        raise ValueError('the site "y" cannot be scaled; for weights, use estimate(weights=...)')
    for name, other in trace.items():
        if name != "y" and other["type"] == "sample" and other["is_observed"]:
            raise ValueError(
                f'"y" must be the only observed site or factor, but there is also {name!r}; put each row\'s whole '
                "likelihood in y's distribution, and write priors as distributions"
            )
        if other["type"] == "param":
            raise ValueError(f"{name!r} is a numpyro.param; declare it with numpyro.sample and a prior")


def _sites_for(rows: RowsFunction, count: int) -> list[OwnSite]:
    found: list[OwnSite] = []

    def inspect_trace(values: Any) -> None:
        with jax.ensure_compile_time_eval():  # so that the ends of supports stay numbers
            trace = trace_rows(rows, {}, values, values + 1, values + 2)
        _check_observed(trace, values)
        kept = {name: site for name, site in trace.items() if site["type"] in ("sample", "deterministic")}
        found.extend(_describe(name, site) for name, site in kept.items() if name != "y")

    try:
        with jax.enable_x64(True):
            jax.eval_shape(inspect_trace, np.zeros(count))
    except NotImplementedError as error:
        raise ValueError(
            "each of the function's parameters needs a continuous prior, and y a distribution with log_prob; "
            "sum over any discrete parameter"
        ) from error
    return found


def own_sites(rows: Afresh, y: np.ndarray) -> list[OwnSite]:
    """In the order of their declaration. Deterministic values with one for each row are left out."""
    try:
        inspect.signature(rows.function).bind(y, y, y=y)
    except TypeError:
        raise TypeError(f"function must take (index, mean, y=None), and {rows.function!r} does not") from None
    sites = _sites_for(rows, len(y))
    try:
        others = {site.name: site for site in _sites_for(rows, len(y) + 1)}
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"the function must work for any number of rows, and read data only through its arguments: {error}"
        ) from error
    by_row = [site for site in sites if site != others.get(site.name)]
    if latent := [site.name for site in by_row if site.is_latent]:
        raise ValueError(
            f"the site {latent[0]!r} has a value for each row; integrate it out of y's distribution"
        )
    return [site for site in sites if site not in by_row]
