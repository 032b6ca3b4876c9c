"""Systems of equations as NumPyro model functions.

``x`` (rows, coefficients) holds every equation's standardised covariates side by side. ``y`` (rows,
equations) holds the responses in their own units, NaN where unseen, or is None to simulate them.
``knots`` gives each row's knot in each smooth. The deterministic sites, in the data's units, are
``coefficients``, ``omega``, ``sigma``, ``rho``, and where there are any ``tau2`` and ``cutpoints``.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from heckzoo.models.coefficients import SITE, Coefficients
from heckzoo.models.predictors import Arguments, ByPredictors, Predictor, Sites, described_by, sides_of
from heckzoo.models.priors.bundle import Priors, sigma_priors
from heckzoo.models.priors.covariance import InverseWishart, NormalInverseGamma
from heckzoo.models.priors.truncated import correlation_prior
from heckzoo.models.selection.normal import residual_variance
from heckzoo.models.systems.likelihood import Covariates, Responses, log_density, thresholds
from heckzoo.models.systems.omega import OmegaPrior, OmegaVector
from heckzoo.models.systems.prior import SystemPrior
from heckzoo.models.systems.separate import SeparatePrior
from heckzoo.models.systems.smooth import Smooth
from heckzoo.models.systems.structure import Structure
from heckzoo.models.terms import Regression, Terms, standardize
from heckzoo.numerics.orthant import GHK_POINTS, fixed_shifts, shifted_points

LOG_GAP_PRIOR = (-0.5, 1.0)  # the mean and SD of the log distance between neighbouring cut points


@dataclass(frozen=True)
class _Equations(ByPredictors):
    """A system without smooths, with a predictor for each equation."""

    def predictors(self, kwargs: Arguments) -> list[Predictor]:
        structure = kwargs["prior"].structure
        found = []
        for j, (kind, end) in enumerate(zip(structure.kinds, np.cumsum(structure.sizes), strict=True)):
            part = slice(end - structure.sizes[j], end)
            highest = np.inf if kind == "censored" else structure.categories[j] - 1
            sides = None if kind == "continuous" else sides_of(np.asarray(kwargs["y"])[:, j], 0, highest)
            found.append(Predictor(SITE, part, np.asarray(kwargs["x"])[:, part], sides))
        return found

    def by_row(self, kwargs: Arguments) -> dict[str, np.ndarray]:
        structure = kwargs["prior"].structure
        if kwargs.get("points") is not None:
            return {"y": kwargs["y"], "points": kwargs["points"]}
        shifts = (
            {"shifts": fixed_shifts(len(kwargs["y"]), len(structure.latent) - 1, np)}
            if structure.is_simulated
            else {}
        )
        return {"y": kwargs["y"]} | shifts

    def constants(self, prior: SystemPrior) -> SystemPrior:
        structure = prior.structure._replace(sizes=(), links=(), simulable=True)
        return prior.replace(structure=structure, coefficients=None, link_maps=None, intercepts=())

    def errors(self, prior: SystemPrior) -> tuple[Array, Array]:
        """The covariance matrix, and the log gaps between cut points."""
        structure = prior.structure
        omega = prior.omega.matrix(numpyro.sample("omega_factor", OmegaVector(prior.separate or prior.omega)))
        sd = jnp.sqrt(jnp.diag(omega))
        numpyro.deterministic(
            "omega", (omega * prior.spread * prior.spread[:, None])[np.triu_indices(len(sd))]
        )
        numpyro.deterministic("sigma", sd * prior.spread)
        numpyro.deterministic("rho", (omega / jnp.outer(sd, sd))[np.triu_indices(len(sd), 1)])
        log_gaps = jnp.zeros(sum(count - 2 for count in structure.categories))
        if len(log_gaps):
            log_gaps = numpyro.sample(
                "log_gaps", dist.Normal(*LOG_GAP_PRIOR).expand(log_gaps.shape).to_event(1)
            )
            cuts = [thresholds(j, log_gaps, prior)[2:-1] for j in structure.latent]
            numpyro.deterministic("cutpoints", jnp.concatenate(cuts))
        return omega, log_gaps

    def log_likelihood(self, errors: Any, predictors: Array, data: Mapping[str, Array], prior: Any) -> Array:
        points = shifted_points(data["shifts"], GHK_POINTS) if "shifts" in data else data.get("points")
        return log_density(data["y"], predictors, errors[0], errors[1], prior, points)

    def reported_coefficients(self, sites: Sites, kwargs: Arguments) -> Sites:
        return {"coefficients": kwargs["prior"].coefficients.in_data_units(sites[SITE])}


_EQUATIONS = _Equations()


@described_by(_EQUATIONS)
def with_points(
    x: Array,
    y: Array | None = None,
    knots: tuple[Array, ...] = (),
    *,
    prior: SystemPrior,
    points: Array | None,
) -> None:
    """Any system. Three or more bounded responses in a row are integrated out on that row's ``points``."""
    b = prior.coefficients.sample()
    numpyro.deterministic("coefficients", prior.coefficients.in_data_units(b))
    omega, log_gaps = _EQUATIONS.errors(prior)
    functions = []
    if prior.smooths:
        shapes = jnp.array([smooth.shape for smooth in prior.smooths])
        roughness = numpyro.sample("roughness", dist.InverseGamma(shapes, shapes).to_event(1))
        numpyro.deterministic("tau2", roughness * jnp.array([smooth.typical for smooth in prior.smooths]))
        for k, smooth in enumerate(prior.smooths):
            innovations = dist.Normal(0, jnp.sqrt(roughness[k])).expand(smooth.gaps.shape).to_event(1)
            functions.append(smooth.function(numpyro.sample(f"innovations_{k}", innovations)))

    with numpyro.plate("row", len(x)):
        numpyro.sample(
            "y", Responses(Covariates(x, knots), b, tuple(functions), omega, log_gaps, prior, points), obs=y
        )


@described_by(_EQUATIONS)
def system(x: Array, y: Array | None = None, knots: tuple[Array, ...] = (), *, prior: SystemPrior) -> None:
    """The model of Chib, Greenberg and Jeliazkov (2009): endogeneity, smooth terms and one selection rule.

    Parameters
    ----------
    x : array
        Every equation's standardised covariates, side by side.
    y : array, optional
        Each equation's response, and NaN where it is not seen. None simulates them.
    knots : tuple of array
        Each smooth's knot, by row.
    prior : object
        The standardised priors, as ``model.kwargs`` has them.
    """
    with_points(x, y, knots, prior=prior, points=None)


@described_by(_EQUATIONS)
def multivariate(x: Array, y: Array | None = None, *, prior: SystemPrior) -> None:
    """The model of Li (2014): J outcomes, then the J binary equations that select them.

    Parameters
    ----------
    x : array
        Every equation's standardised covariates, side by side.
    y : array, optional
        Each equation's response, and NaN where it is not seen. None simulates them.
    prior : object
        The standardised priors, as ``model.kwargs`` has them.
    """
    with_points(x, y, prior=prior, points=None)


class SmoothTerm(NamedTuple):
    equation: str
    name: str
    values: np.ndarray  # (rows,)


def _omega_prior(given: Any, structure: Structure, spread: np.ndarray, residual: np.ndarray) -> OmegaPrior:
    units = structure.units
    free = structure.free
    if given is None:
        given = InverseWishart(
            max(len(free), 1), np.where(np.isin(range(len(spread)), units), 1.0, residual * spread**2 / 2)
        )
    if isinstance(given, NormalInverseGamma):
        if not len(units) == len(free) == 1:
            raise ValueError(
                "NormalInverseGamma suits one binary and one continuous equation; use InverseWishart"
            )
        cross = given.mean / given.tau
        scale = np.array([[1 / given.tau, cross], [cross, 2 * given.scale + given.mean * cross]])
        given = InverseWishart(2 * given.shape, scale if units[0] == 0 else scale[::-1, ::-1])
    if given.df <= len(free) - 1:
        raise ValueError(f"InverseWishart needs df above {len(free) - 1}")
    scale = given.scale_matrix(len(spread))
    if not free and np.tril(scale, -1).any():
        raise ValueError(
            "correlations among binary and ordered equations are LKJ, which a scale matrix cannot centre; "
            "give a prior for rho instead"
        )
    if given.concentration is not None and len(units) < 2:
        raise ValueError("InverseWishart's concentration needs two or more binary or ordered equations")
    return OmegaPrior(units, free, given.df, scale / np.outer(spread, spread), given.concentration or 1.0)


def _correlations_prior(given: Any, size: int) -> Any:
    if given is None:
        return None
    if size == 1:
        raise ValueError("a single equation has no rho to give a prior")
    if size == 2:
        return correlation_prior(given)
    if not isinstance(given, dist.LKJ) or given.shape() != (size, size):
        raise ValueError(
            f"the correlations of {size} equations constrain one another, so they cannot each follow a "
            f"distribution of their own; rho must be LKJ({size}, concentration), for their whole matrix"
        )
    return given


def _separate_prior(
    priors: Priors, default: OmegaPrior, names: Sequence[str], spread: np.ndarray
) -> SeparatePrior | None:
    if not priors.has_rho_or_sigma:
        return None
    sigmas = sigma_priors(priors, [names[j] for j in default.free])
    return SeparatePrior(
        default, _correlations_prior(priors.rho, len(names)), sigmas, spread[list(default.free)]
    )


def _smoothness(given: Any, terms: Sequence[SmoothTerm]) -> list[Any]:
    if not isinstance(given, Mapping):
        return [given] * len(terms)
    keys = [(f"{term.equation}:{term.name}", term.name, term.equation) for term in terms]
    if unknown := set(given).difference(*keys):
        raise ValueError(
            f"the smoothness prior names {sorted(unknown)}, but the smooths are {[key[0] for key in keys]}"
        )
    return [next((given[key] for key in own if key in given), None) for own in keys]


def system_arguments(
    structure: Structure,
    regressions: Sequence[Regression],
    y: np.ndarray,
    smooth_terms: Sequence[SmoothTerm],
    priors: Priors,
) -> tuple[dict[str, Any], Terms]:
    """The model functions' arguments, and the coefficients' description."""
    matrices, terms = standardize(regressions)
    x = np.hstack(matrices)
    firsts = np.cumsum([0, *structure.sizes[:-1]])
    center = terms.response_center[firsts]
    spread = terms.response_scale[firsts]
    coefficients = Coefficients(priors.coefficients, terms)
    if coefficients.prior.relative is not None:
        raise ValueError(
            "a Class II prior needs the single conditional variance of Heckman or TwoPart, with an outcome "
            "that has a sigma and no smooths"
        )

    smooths = []
    flexible = [[matrix] for matrix in matrices]
    for (j, _), term, given in zip(
        structure.smooths, smooth_terms, _smoothness(priors.smoothness, smooth_terms), strict=True
    ):
        used = term.values[regressions[j].used]
        smooths.append(Smooth(used, spread[j], given))
        flexible[j].append(
            np.polynomial.legendre.legvander(2 * (term.values - used.min()) / np.ptp(used) - 1, 5)[:, 1:]
        )
    standard = ((y - center) / spread).T
    residual = np.array(
        [
            residual_variance(np.hstack(parts)[r.used], values[r.used])
            for parts, r, values in zip(flexible, regressions, standard, strict=True)
        ]
    )

    link_maps = np.zeros((len(structure.links), 2))
    for link, (column, source) in zip(link_maps, structure.links, strict=True):
        used = regressions[int(structure.membership[:, column].argmax())].used
        link[:] = np.polynomial.polynomial.polyfit(y[used, source], x[used, column], 1)
    intercepts = tuple(
        next((int(k) for k in np.flatnonzero(own * terms.intercept)), None) for own in structure.membership
    )
    omega = _omega_prior(priors.covariance, structure, spread, residual)
    separate = _separate_prior(priors, omega, [r.name for r in regressions], spread)
    kwargs = {
        "x": x,
        "y": y,
        "prior": SystemPrior(
            structure, coefficients, omega, smooths, center, spread, link_maps, intercepts, separate
        ),
    }
    if smooths:
        kwargs["knots"] = tuple(
            smooth.nearest(term.values, np) for smooth, term in zip(smooths, smooth_terms, strict=True)
        )
    return kwargs, terms
