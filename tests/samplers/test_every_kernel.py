"""A quick joint-distribution test for every kernel, with planted errors that must fail it by a wide margin.

Each design is the smallest that reaches the kernel's steps, with priors under which its planted errors matter.
The slow tests in each family's folder run more designs.
"""

import importlib
import pkgutil
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.distributions.transforms import ExpTransform

import heckzoo as hz
from heckzoo import Equation, models, samplers
from heckzoo.numerics import banded, draws
from heckzoo.numerics.keys import fork
from heckzoo.priors import InverseWishart, Normal, NormalInverseGamma, Smoothness, SpikeSlab
from heckzoo.samplers.evidence import chib
from heckzoo.samplers.general import fallback, maps, moves
from heckzoo.samplers.general.coordinates import Coordinates
from heckzoo.samplers.general.nuts import Nuts, first_step_size
from heckzoo.samplers.heckman import independence, student, surrogate
from heckzoo.samplers.heckman import steps as selection_steps
from heckzoo.samplers.kernel import Kernel, take_rows
from heckzoo.samplers.mixtures import base_measure
from heckzoo.samplers.mixtures import gibbs as mixture_gibbs
from heckzoo.samplers.multivariate import pseudo_marginal, pxmcem
from heckzoo.samplers.multivariate.nuts import PseudoMarginalNuts
from heckzoo.samplers.systems import blocked
from heckzoo.samplers.systems import steps as system_steps
from heckzoo.samplers.systems.partial_correlations import FromPartialCorrelations
from support import mixtures, plans
from support.data import heckman_arguments, quietly, simulate
from support.exactness import Fault, joint_distribution_gaps, largest_gap, moment_changes, with_each_fault
from support.priors import RidgeOnAll, correlated, full_priors
from support.systems import hidden, pairs, table

pytestmark = pytest.mark.usefixtures("x64")
WIDE = 3  # a planted error must exceed what chance allows by this factor


class Case(NamedTuple):
    kernel: type
    name: str
    faults: tuple[Fault, ...]
    gaps: Callable  # of the faults and pytest's monkeypatch


CASES = []


def case(kernel, name, *faults):
    return lambda gaps: CASES.append(Case(kernel, name, faults, gaps))


def nothing(result, *arguments):
    return 0 * result


def only(*names):
    """A view of the sites that a move changes."""
    return lambda sites: {name: sites[name] for name in names}


def _with_lower_logs(key, log_density, *rest):
    """The arguments of a random walk on logarithms, with its density divided by their Jacobian."""
    return key, lambda logs: log_density(logs) - logs.sum(), *rest


# The sample selection model

OFF_CENTER = NormalInverseGamma(1, 1, 0.4, mean=0.9)
GAMMA_DF = Fault(
    "one degree of freedom too many",
    draws,
    "inverse_gamma",
    arguments=lambda key, shape, scale: (key, shape + 0.5, scale),
)


def selection(rows, priors, errors=None):
    data = simulate(rows, 0.5, 0)
    w = np.c_[np.ones(rows), data.x, data.z]
    return heckman_arguments(w, np.c_[np.ones(rows), data.x + 1], 2 * data.y, priors, errors)


def under_correlated_priors(kind, faults, rounds, steps):
    kwargs = selection(5, full_priors(5, OFF_CENTER))
    return joint_distribution_gaps(kind(models.heckman), kwargs, faults, 4000, rounds, steps=steps)


@case(
    samplers.ConjugateGibbs,
    "correlated priors",
    GAMMA_DF,
    Fault(
        "the covariance's prior mean forgotten",
        selection_steps,
        "slope_square",
        result=lambda result, p, data: p.slope**2 / data.prior.tau,
    ),
)
def _(faults, monkeypatch):
    return under_correlated_priors(samplers.ConjugateGibbs, faults, rounds=5, steps=2)


@case(
    samplers.AugmentedGibbs,
    "correlated priors",
    GAMMA_DF,
    Fault(
        "missing outcomes ignore the selection error",
        selection_steps,
        "draw_missing_outcomes",
        arguments=lambda key, p, *rest: (key, p._replace(slope=0.0), *rest),
    ),
)
def _(faults, monkeypatch):
    return under_correlated_priors(samplers.AugmentedGibbs, faults, rounds=5, steps=2)


@case(
    samplers.GridMetropolis,
    "correlated priors, proposals alone",
    Fault(
        "one degree of freedom too many",
        samplers.GridMetropolis,
        "log_posterior",
        result=lambda result, self, theta, data: result - theta[5],
    ),
)
def _(faults, monkeypatch):
    monkeypatch.setattr(independence, "_ENOUGH", 0.0)
    return under_correlated_priors(samplers.GridMetropolis, faults, rounds=7, steps=7)


def _without_scale_factors(result, *arguments):
    spike, slab, log_odds = result
    return spike, slab, log_odds + jnp.log(spike / slab).max() / 2


@case(
    samplers.SurrogateMetropolis,
    "the joint move alone",
    Fault("no exact correction", surrogate, "_log_correction", result=nothing),
    Fault(
        "densities without their factor 1 / scale", SpikeSlab, "alternatives", result=_without_scale_factors
    ),
)
def _(faults, monkeypatch):
    monkeypatch.setattr(
        samplers.ConjugateGibbs,
        "step",
        lambda self, key, p, data, *_: selection_steps.draw_hyper(key, p, data),
    )
    prior = SpikeSlab(spike_scale=0.05, slab_scale=0.9, intercept_scale=0.7, rate=(2, 6), scale_outcome=False)
    kwargs = selection(4, hz.Priors(coefficients=prior, covariance=NormalInverseGamma(3, 2.5, 0.7)))
    return joint_distribution_gaps(
        samplers.SurrogateMetropolis(models.heckman), kwargs, faults, 1500, 4, steps=4
    )


def with_student_errors():
    coefficients = Normal([1, 0, 0, 0, 0], 0.4)
    priors = hz.Priors(coefficients=coefficients, covariance=NormalInverseGamma(1.5, 1.5, 0.4))
    return selection(8, priors, hz.StudentT((2, 1.5)))


@case(
    samplers.StudentGibbs,
    "heavy tails",
    Fault("no Jacobian in the move of df", student, "random_walk", arguments=_with_lower_logs),
    Fault(
        "a selected row counts one error, not two",
        samplers.StudentGibbs,
        "_distances",
        result=lambda result, *arguments: (1.0, result[1]),
    ),
)
def _(faults, monkeypatch):
    kernel = samplers.StudentGibbs(models.heckman_student)
    return joint_distribution_gaps(kernel, with_student_errors(), faults, 2000, 6, steps=2)


# The kernels for any model function


@case(
    samplers.StudentMetropolis,
    "heavy tails, independence proposals",
    Fault("no Jacobian of the logarithms", ExpTransform, "log_abs_det_jacobian", result=nothing),
)
def _(faults, monkeypatch):
    kernel = samplers.StudentMetropolis(models.heckman_student)
    kwargs = with_student_errors()
    tune = partial(plans.like_the_prior, kernel, kwargs, 4)
    return joint_distribution_gaps(kernel, kwargs, faults, 2000, 2, steps=2, tune=tune)


def curved(x, y=None):
    a = numpyro.sample("a", dist.Uniform(-1, 1))
    b = numpyro.sample("b", dist.Normal(0, 1))
    with numpyro.plate("row", len(x)):
        numpyro.sample("y", dist.Normal(b + 3 * a**2 + a * x, 1.0), obs=y)


def on_a_curved_ridge(settings, faults):
    kernel = samplers.TransportMetropolis(curved, ["a"])
    kwargs = {"x": np.linspace(-1, 1, 3), "y": np.zeros(3)}
    return joint_distribution_gaps(kernel, kwargs, faults, 4000, 7, steps=2, tune=lambda draws: settings)


@case(
    samplers.TransportMetropolis,
    "independence and HMC steps on two maps",
    Fault("a layer without its Jacobian", maps._Cell, "log_determinant", result=nothing),
    Fault(
        "an HMC step without its kinetic energy",
        moves,
        "split_hmc",
        result=lambda result, *arguments: result._replace(log_correction=0.0),
    ),
)
def _(faults, monkeypatch):
    knots = np.array([-3.0, -1, 0, 1, 3])
    center = np.array([[-1.5, -0.4, 0, 1.2, 3], [-1, 0, 0.3, 0, -1]]).T
    layer = maps.Layer(knots, center, np.array([0.4, 0.5, 0.8, 1.3, 1.6])[:, None, None], knots)
    layered = maps.TransportMap((layer,), np.zeros(2), np.eye(2), np.eye(2), 0.0, np.log(0.7))
    plain = layered._replace(layers=(), mean=np.array([0.5, 0]), log_share=np.log(0.3))
    return on_a_curved_ridge(moves.Plan((layered, plain), 1, 3), faults)


@case(
    samplers.TransportMetropolis,
    "the fallback on NUTS",
    Fault(
        "the prior's square root",
        Coordinates,
        "log_densities",
        result=lambda result, *arguments: (result[0], result[1] / 2),
    ),
)
def _(faults, monkeypatch):
    monkeypatch.setattr(fallback, "walk", fallback.walk.__wrapped__)
    metric = fallback.Metric(np.array([[0.8, 0], [0.3, 0.7]]), first_step_size())
    return on_a_curved_ridge(metric, faults)


@case(
    Nuts,
    "a prior with a funnel",
    Fault(
        "no Jacobian of the funnel's opening",
        Nuts,
        "_vector",
        result=lambda result, *arguments: (result[0], 0.0),
    ),
)
def _(faults, monkeypatch):
    kwargs = selection(
        3, hz.Priors(coefficients=RidgeOnAll(2.0, 0.5), covariance=NormalInverseGamma(3, 2.5, 0.7))
    )
    return joint_distribution_gaps(
        Nuts(models.two_part, 0, None), kwargs, faults, 1000, 2, steps=2, tune=lambda draws: None
    )


# Systems

WISHART_DF = Fault(
    "one degree of freedom too many",
    draws,
    "inverse_wishart_root",
    arguments=lambda key, df, scale: (key, df + 1, scale),
)
NO_DETERMINANT = Fault(
    "no log-determinant",
    blocked,
    "_log_mass",
    result=lambda result, precision, gradient: result + jnp.linalg.slogdet(precision)[1] / 2,
)


def system(rows, equations, rule=None, *, sd, covariance):
    """The arguments for the first rows of a system that is built on enough of them to be accepted."""
    priors = hz.Priors(coefficients=Normal(0.1, sd), covariance=covariance, smoothness=Smoothness(2, 0.3, 2))
    with quietly():
        return take_rows(hz.System(equations, rule, table(30), priors=priors).kwargs, np.arange(rows))


def with_a_smooth(kind, faults, steps=2, **options):
    equations = [hidden("y2 ~ x + s(v)"), "y3 ~ z + x"]
    kwargs = system(6, equations, "s ~ w", sd=1.0, covariance=InverseWishart(3, correlated(3, 1.5)))
    return joint_distribution_gaps(kind(models.system), kwargs, faults, 2500, 4, steps=steps, **options)


@case(samplers.CollapsedOmegaGibbs, "selection and a smooth", WISHART_DF)
def _(faults, monkeypatch):
    return with_a_smooth(samplers.CollapsedOmegaGibbs, faults)


def _drawn_afresh(result, key, p, precisions):
    fresh = jnp.sqrt(jnp.diag(p.omega))[:, None] * draws.normal(key, result.shape)
    return jnp.where(jnp.diagonal(precisions).T > 0, result, fresh)


@case(
    samplers.AugmentedOmegaGibbs,
    "selection and a smooth",
    Fault(
        "hidden errors ignore the seen ones",
        system_steps,
        "complete_errors",
        result=_drawn_afresh,
    ),
)
def _(faults, monkeypatch):
    return with_a_smooth(samplers.AugmentedOmegaGibbs, faults)


class AnyReducedRun(chib._ReducedRun):
    """Each step holds a random number of blocks fixed."""

    def begin(self, key, z, data, settings):
        return super().begin(key, z, data, chib._Reduced(0, z))

    def step(self, key, carry, data, settings, adapting):
        first, second = jax.random.split(key)
        block = draws.categorical(first, jnp.array([2.0, 1, 1]))
        return super().step(second, carry, data, chib._Reduced(block, {}), adapting)


@case(chib._ReducedRun, "each set of fixed blocks", WISHART_DF)
def _(faults, monkeypatch):
    return with_a_smooth(AnyReducedRun, faults, steps=3)


class IntegratedOmegaMove(samplers.BlockedGibbs):
    """The coefficients and trends have to be drawn again after it."""

    def step(self, key, p, data, settings, adapting):
        return blocked._draw_linear_block(key, p, data)


@case(samplers.BlockedGibbs, "the integrated Ω move alone", NO_DETERMINANT)
def _(faults, monkeypatch):
    monkeypatch.setattr(blocked, "draw_omega", lambda key, omega, *_: omega)
    return with_a_smooth(IntegratedOmegaMove, faults, steps=1, view=only("standardized", "omega_factor"))


@case(
    samplers.BlockedGibbs,
    "censored selection, and a smooth of an endogenous regressor",
    NO_DETERMINANT,
    Fault(
        "no Jacobian in the move of τ²",
        banded,
        "eliminate",
        result=lambda done, gaps, sd, *rest: done._replace(log_mass=done.log_mass - 2 * jnp.log(sd[-1])),
    ),
)
def _(faults, monkeypatch):
    equations = [hidden("y2 ~ x + s(y3)"), "y3 ~ z + x + w + v"]
    rule = Equation("hours ~ w + x", kind="censored")
    kwargs = system(6, equations, rule, sd=1.5, covariance=InverseWishart(3.5, 0.7))
    return joint_distribution_gaps(samplers.BlockedGibbs(models.system), kwargs, faults, 1500, 4, steps=2)


class CutPointsMove(samplers.CollapsedOmegaGibbs):
    """The latent values have to be drawn again after it."""

    def step(self, key, p, data, settings, adapting):
        return system_steps.draw_latent(key, p, data, system_steps.row_precisions(p.omega, data))


@case(
    samplers.CollapsedOmegaGibbs,
    "the cut points' move alone",
    Fault("a Jacobian that the prior does not have", system_steps, "random_walk", arguments=_with_lower_logs),
    Fault(
        "the error's marginal SD for its conditional one",
        system_steps,
        "_draw_cuts",
        arguments=lambda key, j, log_gaps, mean, sd, data: (key, j, log_gaps, mean, 1.0, data),
    ),
)
def _(faults, monkeypatch):
    equations = ["all ~ 1", Equation("grade ~ z", kind="ordered")]
    kwargs = system(10, equations, sd=0.5, covariance=InverseWishart(4, [[4.0, 5.5], [5.5, 10.0]]))
    return joint_distribution_gaps(
        CutPointsMove(models.system), kwargs, faults, 2000, 4, view=only("log_gaps"), steps=2
    )


@case(
    samplers.LaplaceMetropolis,
    "three equations, independence proposals",
    Fault(
        "no Jacobian of the partial correlations",
        FromPartialCorrelations,
        "log_abs_det_jacobian",
        result=nothing,
    ),
)
def _(faults, monkeypatch):
    kernel = samplers.LaplaceMetropolis(models.system)
    kwargs = system(3, [hidden("y2 ~ 1"), "y3 ~ 1"], "s ~ 1", sd=0.2, covariance=InverseWishart(4, 2.0))
    tune = partial(plans.like_the_prior, kernel, kwargs, 4)
    return joint_distribution_gaps(kernel, kwargs, faults, 2000, 3, steps=2, tune=tune)


# Three or more bounded responses

EVERY_RENEWAL = Fault(
    "every renewal of the points accepted",
    pseudo_marginal,
    "renew",
    arguments=lambda points, shifts, u, *rest: (points, shifts, 1e-300 * u, *rest),
)


def three_probits():
    equations = [Equation(f"{name} ~ 1", kind="binary") for name in ("d", "s", "I(x > 0)")]
    return system(24, equations, sd=0.2, covariance=InverseWishart(9, 6.0, concentration=0.7))


@case(samplers.PseudoMarginalMetropolis, "three probits, on one point a row", EVERY_RENEWAL)
def _(faults, monkeypatch):
    kernel = samplers.PseudoMarginalMetropolis(models.system, points=1)
    kwargs = three_probits()
    tune = partial(plans.like_the_prior, kernel.inner, kernel.with_fixed_points(kwargs), 60)
    return joint_distribution_gaps(kernel, kwargs, faults, 800, 1, steps=3, tune=tune)


@case(PseudoMarginalNuts, "three probits, on one point a row", EVERY_RENEWAL)
def _(faults, monkeypatch):
    kernel = PseudoMarginalNuts(models.system, 0, None, points=1)
    factor = np.diag([5.0, 5, 5, 2, 2, 2])
    return joint_distribution_gaps(
        kernel, three_probits(), faults, 800, 1, steps=4, tune=lambda draws: factor
    )


def _without_variances(result, *arguments):
    errors, means, _ = result
    return errors, means, means[:, None] * means


@case(
    samplers.PXMCEM,
    "the E-step",
    Fault("products of means for means of products", pxmcem, "gibbs_scan", result=_without_variances),
    Fault(
        "an index's marginal SD for its conditional one",
        system_steps,
        "conditional_error",
        result=lambda result, *arguments: (result[0], 1.0),
    ),
)
def _(faults, monkeypatch):
    """The E-step leaves the parameters alone, so each row is a replicate, which starts at its true indices.

    It must preserve their distribution, and its moments must be unbiased, within each pattern of selection.
    """
    rows = 20_000
    rng = np.random.default_rng(0)
    kwargs = take_rows(hz.Multivariate(*pairs(40, 2, 0)[:2]).kwargs, np.arange(rows) % 40)
    prior = kwargs["prior"]
    b = np.linspace(-0.5, 0.5, kwargs["x"].shape[1])
    omega = 0.4 * np.eye(4) + 0.6 * np.outer([1, -1, 1, 1], [1, -1, 1, 1])
    errors = rng.multivariate_normal(np.zeros(4), omega, rows).T
    latent = (b * prior.structure.membership) @ kwargs["x"].T + errors
    selected = latent[2:] > 0
    outcomes = np.where(selected, (prior.center + prior.spread * latent.T).T[:2], np.nan)

    def expect(kwargs, at):
        return pxmcem.expect(fork(jax.random.key(0))[1], at, system_steps.prepare(kwargs), 3)

    def gap(after, moments):
        changes = np.column_stack(
            [
                moment_changes(latent[2:].T, after[2:].T),
                (moments.mean - errors)[2:].T,
                (moments.second - errors[:, None] * errors)[2:, 2:].reshape(-1, rows).T,
                *(((moments.second - errors[:, None] * errors)[2:, j] * selected[j]).T for j in range(2)),
            ]
        )
        patterns = np.eye(4)[[1, 2] @ selected]
        return largest_gap((changes[:, :, None] * patterns[:, None]).reshape(rows, -1))

    start = pxmcem.Iterate(b, omega, np.vstack([np.where(selected, latent[:2], 0), latent[2:]]))
    kwargs |= {"y": np.vstack([outcomes, selected]).T}
    return [gap(*jax.device_get(variant(kwargs, start))) for variant in with_each_fault(faults, expect)]


# Mixtures

MIXTURE_DF = GAMMA_DF._replace(
    name="two degrees of freedom too many", arguments=lambda key, shape, scale: (key, shape + 1, scale)
)


@case(samplers.BlockedMixtureGibbs, "a hierarchical Dirichlet process", MIXTURE_DF)
def _(faults, monkeypatch):
    return mixtures.gaps(samplers.BlockedMixtureGibbs, mixtures.PROCESS, faults, replicates=1500, rounds=4)


@case(
    samplers.MixtureGibbs,
    "a hierarchical mixture of two",
    MIXTURE_DF,
    Fault(
        "the common slope's conditional too wide",
        base_measure,
        "_move_slope",
        arguments=lambda *arguments: (*arguments[:-1], arguments[-1] / 4),
    ),
)
def _(faults, monkeypatch):
    return mixtures.gaps(samplers.MixtureGibbs, mixtures.FINITE, faults)


@case(
    samplers.PolyaUrnGibbs,
    "a hierarchical Dirichlet process",
    Fault("new clusters too likely", mixture_gibbs, "_log_t", result=lambda result, *arguments: result + 1),
)
def _(faults, monkeypatch):
    view = mixtures.only(first=3)
    return mixtures.gaps(
        samplers.PolyaUrnGibbs, mixtures.ROOMY, faults, view=view, rows=10, rounds=8, steps=2
    )


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.kernel.__name__}: {case.name}")
def test_joint_distribution(case, monkeypatch):
    exact, *planted = case.gaps(case.faults, monkeypatch)
    for fault, gap in zip(case.faults, planted, strict=True):
        print(f"\n| `{case.kernel.__name__}` | {case.name} | {exact:.2f} | {fault.name} | {gap:.1f} |")
    assert exact < 1
    assert min(planted) > WIDE


def every_kernel():
    """The kernels that can take a step, exported or not."""
    found = set()
    for module in pkgutil.walk_packages(samplers.__path__, "heckzoo.samplers."):
        members = vars(importlib.import_module(module.name)).values()
        found |= {kind for kind in members if isinstance(kind, type) and issubclass(kind, Kernel)}
    return found - {
        Kernel,
        independence.IndependenceKernel,
        mixture_gibbs.MixtureKernel,
        pseudo_marginal.PseudoMarginal,
    }


def test_every_kernel_has_a_quick_case_with_a_planted_error():
    assert every_kernel() == {case.kernel for case in CASES if case.faults}
