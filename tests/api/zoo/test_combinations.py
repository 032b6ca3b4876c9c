"""Every combination of options is a distribution, whose predictions and effects are those of its draws."""

import zlib

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import special

import heckzoo as hz
from heckzoo._results.estimate import Estimate
from heckzoo._results.loo import pointwise_log_likelihood
from heckzoo._results.optimum import Optimum
from heckzoo._results.simulate import _covariates, some_sites
from support import combinations
from support.combinations import OFFERED, Combination
from support.data import quietly
from support.exactness import limit

DATA = combinations.table()
ROW = pd.DataFrame({"x": [0.6], "g": ["b"], "z": [-0.3]})
_COPIES = 4000
_QUICK = (
    Combination("Switching", "ordered", "clayton", rho=True),
    Combination("Treatment", "negbin", sigma=True),
    Combination("TwoPart", "count", link="logit"),
)
_VALUES = {
    "rho": 0.6,
    "theta": 2.5,
    "sigma": 0.6,
    "shape": 1.5,
    "alpha": 0.7,
    "df": 7.0,
    "cut[2]": 0.7,
    "cut[3]": 1.5,
}


def at_random_point(combination):
    """A fit without a search."""
    with quietly():
        model = combination.build(DATA)
    layout = model.entry.layout
    rng = np.random.default_rng(zlib.crc32(str(combination).encode()))
    point = rng.uniform(-0.5, 0.7, len(layout.index))
    for k, (_, term) in enumerate(layout.index):
        point[k] = (
            _VALUES[term.rstrip("01")] * rng.uniform(0.7, 1.3) if term.rstrip("01") in _VALUES else point[k]
        )
        point[k] -= term.startswith("log_sigma") and "Intercept" in term  # which keeps counts on the grid
    point[layout.index.get_loc(("selection", "z"))] = 1.0
    return Estimate(model, Optimum("ml", layout, point, 1e-6 * np.eye(len(point)), "Hessian"))


def masses(combination, fit):
    """The outcomes on a grid, and by the rule's response the row's probability of each."""
    entry = fit.entry
    t, step = np.linspace(-1, 1, entry.n_obs, retstep=True)
    y, widths = np.arange(entry.n_obs, dtype=float), np.ones(entry.n_obs)
    if combination.kind == "continuous":
        y, widths = np.sinh(5 * t), 5 * step * np.cosh(5 * t)
    elif combination.kind == "gamma":
        y = np.exp(20 * t - 13)
        widths = 20 * step * y
    elif entry.designs[1].is_categorical:
        y, widths = y.clip(0, entry.designs[1].categories - 1), 1.0 * (y < entry.designs[1].categories)
    sites = some_sites(entry, fit.results, 1, 0)
    copies = entry.arguments_at(_covariates(entry, ROW.loc[[0] * entry.n_obs])[0])

    def at(values):
        if entry.kwargs["y"].ndim > 1 and not entry.potential_outcomes:  # a system
            values = np.column_stack([~np.isnan(values), values])
        return np.exp(pointwise_log_likelihood(entry, sites, **copies | {"y": values})[0])

    if entry.potential_outcomes:
        return y, [widths * at(np.column_stack([np.full_like(y, d), y])) for d in (0, 1)]
    return y, [at(np.full_like(y, np.nan))[:1], widths * at(y)]


def check_density(combination, fit):
    y, by_response = masses(combination, fit)
    assert sum(own.sum() for own in by_response) == pytest.approx(1, abs=2e-5)
    for d in (0, 1) if fit.entry.potential_outcomes else (1,):
        options = {"data": ROW, "equation": f"outcome{d}" if fit.entry.potential_outcomes else None}
        own = by_response[d]
        assert fit.predict(kind="probability", **options).estimate.item() == pytest.approx(
            own.sum(), abs=2e-5
        )
        if combination.kind != "interval":
            mean = fit.predict(kind="conditional", **options).estimate.item()
            assert mean == pytest.approx(own @ y / own.sum(), rel=3e-4, abs=1e-4)
        if combination.kind not in ("continuous", "gamma", "binary"):
            chance = fit.predict(kind="conditional", category=1, **options).estimate.item()
            assert chance == pytest.approx(own[1] / own.sum(), abs=2e-5)


def check_draws(combination, fit):
    """The instrument, far out, forces either response."""
    category = 2 if combination.kind == "interval" else None
    rows = ROW.loc[[0] * 3 * _COPIES].assign(z=np.repeat([ROW.z.item(), -1e3, 1e3], _COPIES), s=False)
    simulated = fit.simulate(rows, draws=5, seed=1)
    y = simulated[combination.response]
    y = (y.astype(float) if category is None else (1.0 * (y == category)).where(y.notna())).to_numpy()
    y, s = (
        np.reshape(own, (5, 3, -1)).swapaxes(0, 1).reshape(3, -1) for own in (y, simulated.s.to_numpy(float))
    )

    def agree(found, values):
        assert abs(found - values.mean()) < limit(200) * values.std() / np.sqrt(len(values))

    options = {"category": category, "equation": "outcome1" if fit.entry.potential_outcomes else None}
    chance = fit.predict(ROW, "probability", equation=options["equation"]).estimate.item()
    agree(chance, s[0])
    agree(fit.predict(ROW, "conditional", **options).estimate.item(), y[0][s[0] > 0])
    agree(fit.predict(ROW, **options).estimate.item(), y[2])
    if not fit.entry.potential_outcomes:
        return
    effects = fit.treatment_effects(ROW.loc[[0, 0]].assign(s=[False, True]), category=category).estimate
    agree(effects["ATE"], y[2] - y[1])
    agree(effects["ATT"] * chance, y[0] - y[1])
    agree(effects["ATU"] * (1 - chance), y[2] - y[0])
    nodes, weights = special.roots_sh_legendre(40)
    curve = fit.marginal_treatment_effect(chance * nodes**3, ROW, category=category).estimate
    assert curve @ (3 * nodes**2 * weights) == pytest.approx(effects["ATT"], rel=2e-3, abs=1e-3)


def _features(own):
    """Every model, kind, errors and link together; and each pair of formulas with every kind and errors, or model."""
    return [
        own[:4],
        (own.model, own.kind, own.sigma, own.rho),
        (own.kind, own.errors, own.sigma),
        (own.kind, own.errors, "rho", own.rho),
    ]


_CHECKED = combinations.covering([own for own in OFFERED if not own.smooth], _features)


@pytest.mark.parametrize(
    "combination",
    [*_QUICK, *(pytest.param(own, marks=pytest.mark.slow) for own in _CHECKED if own not in _QUICK)],
    ids=str,
)
def test_it_is_a_distribution_with_these_means(combination):
    fit = at_random_point(combination)
    with quietly():
        check_density(combination, fit)
        check_draws(combination, fit)
    if combination not in _QUICK:
        jax.clear_caches()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("TwoPart", {"rho": "~ x"}, "independent, so it takes no rho=; use Heckman"),
        ("Treatment", {"link": "logit"}, "link='logit' is for TwoPart"),
        ("Switching", {"kind": "binary", "sigma": "~ x"}, "no sigma to give a formula"),
        ("Heckman", {"kind": "gamma", "errors": hz.StudentT()}, "kind='continuous' only.*Copula"),
        ("Treatment", {"errors": hz.NormalMixture(2)}, r"does not go with Treatment; StudentT\(\) does"),
        ("Treatment", {"sigma": "~ s"}, "Switching gives each regime errors of its own"),
        ("TwoPart", {"kind": "negbin"}, "second part of a hurdle model has no zeros"),
        ("Heckman", {"kind": "gamma", "priors": hz.Priors(sigma=dist.HalfNormal(1.0))}, "no sigma.*shape="),
        ("Heckman", {"priors": hz.Priors(alpha=dist.HalfNormal(1.0))}, "this model has no alpha"),
        (
            "Heckman",
            {"kind": "negbin", "sigma": "~ x", "priors": hz.Priors(alpha=dist.HalfNormal(1.0))},
            "alpha varies",
        ),
    ],
)
def test_what_does_not_combine_says_why(model, options, message):
    outcome = f"{options.get('kind', 'continuous')} ~ x" + " + s" * (model == "Treatment")
    with pytest.raises(ValueError, match=message):
        getattr(hz, model)("s ~ x + z", outcome, DATA, **options)


@pytest.mark.parametrize(("model", "outcome"), [(hz.Treatment, "y ~ x + s"), (hz.Switching, "y ~ x")])
def test_a_regime_in_which_a_binary_outcome_never_varies(model, outcome):
    with pytest.raises(hz.DataError, match="'y' is constant among the treated rows"):
        model("s ~ x + z", outcome, DATA.assign(y=DATA.binary | DATA.s), kind="binary")


def test_counts_without_zeros_are_sent_to_the_hurdle_model():
    with pytest.warns(hz.DataWarning, match=r"no selected count of 'positive' is 0.*TwoPart\(kind='count'\)"):
        hz.Heckman("s ~ x + z", "positive ~ x", DATA, kind="count")
