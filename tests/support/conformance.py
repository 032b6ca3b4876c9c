"""The checks that every fit of every zoo entry passes. ``tests/api/zoo/test_conformance.py`` lists the entries."""

from collections.abc import Callable
from dataclasses import dataclass, field
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import heckzoo as hz
from support.exactness import limit

KINDS = ("probability", "potential", "conditional", "unconditional")
ROWS = pd.DataFrame({"x": [-1.0, 1.0], "g": ["a", "b"], "z": [0.3, -0.5]})
_COPIES, _DRAWS = 200, 400


def table(rows=600):
    """``z`` only selects, so raising it reveals the potential outcome. ``s2`` and ``y2`` are a second pair."""
    rng = np.random.default_rng(0)
    x, z, z2 = rng.standard_normal((3, rows))
    g = rng.choice(["a", "b"], rows)
    u, e, u2, e2 = rng.multivariate_normal(np.zeros(4), 0.5 * np.eye(4) + 0.5, rows).T
    hours = np.maximum(0.4 + 0.5 * x + z + u, 0)
    latent = 0.3 + 0.5 * x + 0.4 * (g == "b") + e
    wild = latent + 0.4 * rng.standard_t(3, rows) + 2 * (rng.random(rows) < 0.2)
    outcomes = {
        "y": latent / 3,
        "wild": wild / 3,
        "spend": np.maximum(latent, 0),
        "yes": latent > 0,
        "grade": np.digitize(latent, [0, 0.7, 1.5]),
    }
    second = {"s2": 0.3 + z2 + u2 > 0, "y2": np.where(0.3 + z2 + u2 > 0, x + e2, np.nan)}
    untreated = (0.5 * (g == "b") - 0.2 * x + e2) / 3
    second |= {
        "y0": np.where(hours > 0, np.nan, untreated),
        "either": np.where(hours > 0, latent / 3, untreated),
    }
    outcomes["visits"] = rng.poisson(np.exp(x**2 / 4 + latent / 2))
    outcomes["cost"] = rng.gamma(2, np.exp(x**2 / 4 + 0.5 * x + 0.4 * (g == "b")))
    seen = {name: np.where(hours > 0, values, np.nan) for name, values in outcomes.items()}
    data = pd.DataFrame({"x": x, "g": g, "z": z, "z2": z2, "hours": hours, "s": hours > 0} | seen | second)
    rules = {"level": np.digitize(hours, [0, 1.2], right=True), "willing": 0.8 - 0.8 * x + 0.3 * z + u2 > 0}
    return data.assign(**rules, answer=data.y.where(rules["willing"]))


def panel(data):
    """With groups of three rows, which share an intercept in the rule and another in each outcome."""
    rng = np.random.default_rng(0)
    codes = rng.permutation(len(data)) // 3
    first, second = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], len(data))[codes].T
    u, e = rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], len(data)).T
    s = 0.4 + 0.5 * data.x + data.z + 0.9 * first + u > 0
    latent = 0.3 + 0.5 * data.x + 0.4 * (data.g == "b") + second + e
    outcomes = {"y": latent.where(s) / 3, "yes": (1 * (latent > 0)).where(s), "either": (latent + s) / 3}
    return data.assign(id=codes, s=s, **outcomes)


@dataclass
class Case:
    """``refused`` maps what an entry does not offer, by its name here or as ``"method: name"``, to the reason."""

    build: Callable[[pd.DataFrame], object]
    response: str = "y"
    selected_by: str = "s"
    equation: str | None = None
    refused: dict[str, str] = field(default_factory=dict)
    loading: dict[str, object] = field(default_factory=dict)  # what ``load`` must be given
    category: int | None = None
    is_bracketed: bool = False  # whether the response only bounds the outcome that is predicted
    regime: int = 1  # 0 for an outcome that is seen where the selection equation is 0
    is_always_seen: bool = False  # then ``equation`` names a potential outcome, which only predictions know
    has_own_equations: bool = False  # unless each regime has its own
    rows: str | None = (
        None  # a query for the rows of the regime, if it is no single response of ``selected_by``
    )

    @property
    def fitted_equation(self):
        return None if self.is_always_seen and not self.has_own_equations else self.equation

    def in_regime(self, table):
        if self.rows is not None:
            return table.eval(self.rows)
        return (table[self.selected_by] > 0) == self.regime


def offered(case, fit, name, call):
    """What ``call`` gives; or None, once it has been refused for the reason that the case expects."""
    method = getattr(fit, "method", "posterior")
    reason = case.refused.get(f"{method}: {name}", case.refused.get(name))
    if reason is None:
        return call()
    with pytest.raises(ValueError, match=reason):
        call()
    return None


def _variants(case, fit):
    """Options of ``predict``, each with what it expects of a simulated outcome."""
    yield {}, lambda y: y
    if offered(case, fit, "level", lambda: fit.predict(ROWS, equation=case.equation, level=True)) is not None:
        yield {"level": True}, np.exp
    if case.category is not None:
        yield {"category": case.category}, lambda y: (1.0 * (y == case.category)).where(y.notna())


def check_predictions(case, fit):
    """Against the means of brute-force simulation, whose errors come from their spread over draws."""
    copies = ROWS.assign(z2=0.0).loc[ROWS.index.repeat(_COPIES)]
    simulated = fit.simulate(copies, draws=_DRAWS, seed=1)
    forced = fit.simulate(copies.assign(z=1e3 if case.regime else -1e3), draws=_DRAWS, seed=1)
    for options, show in _variants(case, fit):
        y = show(simulated[case.response].where(case.in_regime(simulated)))
        brute = {"potential": show(forced[case.response]), "conditional": y, "unconditional": y.fillna(0)}
        if not options:
            brute = {} if case.is_bracketed else brute
            brute["probability"] = 1.0 * case.in_regime(simulated)
        for kind, values in brute.items():
            means = values.groupby(level=["draw", "row"]).mean().unstack()
            found = fit.predict(ROWS, kind, equation=case.equation, **options)
            of_draws = found.std_error**2 / 200 if hasattr(fit, "sampler") else 0
            error = np.sqrt(means.sem() ** 2 + of_draws)
            assert ((found.estimate - means.mean()).abs() < limit(200) * error).all(), (kind, options)
            assert ((found.lower < found.estimate) & (found.estimate < found.upper)).all()


def check_effects(case, fit):
    """Against differences of predictions."""
    for kind in KINDS:

        def change(name, low, high, kind=kind):
            means = [fit.predict(ROWS.assign(**{name: v}), kind, equation=case.equation) for v in (low, high)]
            return means[1].estimate.mean() - means[0].estimate.mean()

        expected = {} if kind == "probability" else {"g[b]": change("g", "a", "b")}
        for name in ["x"] if kind == "potential" else ["x", "z"]:
            expected[name] = change(name, ROWS[name] - 1e-4, ROWS[name] + 1e-4) / 2e-4
        found = fit.marginal_effects(kind, ROWS, equation=case.equation).estimate
        assert found.to_dict() == pytest.approx(expected, rel=1e-4, abs=1e-8), kind


def check_averages(case, fit):
    """Margins are the means of predictions, and the checks are a table in words."""
    for kind in ("probability", "unconditional"):
        mean = fit.predict(ROWS, kind, equation=case.equation).estimate.mean()
        assert fit.margins(kind, ROWS, equation=case.equation).estimate.item() == pytest.approx(mean)
    checks = fit.checks()
    assert list(checks) == ["statistic", "p_value", "warns", "meaning"]
    assert (
        "instruments" in " ".join(checks.index)
    ) != fit.entry.is_independent or fit.entry.selects_variables


def check_imputation(case, fit):
    """Completed outcomes have the mean that the fit predicts for all rows."""
    if (
        fit.entry.potential_outcomes
        or fit.entry.title in ("TwoPart", "Custom")
        or getattr(fit, "method", "") == "two-step"
    ):
        with pytest.raises(
            ValueError, match=r"to impute|not say what an outcome would be|error for every parameter"
        ):
            fit.impute()
        return
    data = fit.entry.table
    tables = fit.impute(20)
    seen = case.in_regime(data)
    assert all(own[case.response].notna().all() for own in tables)
    options = {"equation": case.equation, "category": case.category}
    whole, part = (
        fit.predict(data[~seen], kind, **options).estimate for kind in ("potential", "unconditional")
    )
    chance = fit.predict(data[~seen], "probability", equation=case.equation).estimate
    drawn = np.array([own[case.response][~seen].astype(float) for own in tables])
    means = (drawn if case.category is None else drawn == case.category) @ (1 - chance)
    if fit.entry.title != "Multivariate":  # whose draws are also given the other pair
        assert (
            abs(means.mean() - (whole - part).sum())
            < limit(20) * means.std() / np.sqrt(20) + 0.25 * means.std()
        )


def check_design(model):
    """With a unit for each row, a design's errors are the robust ones but for a factor."""
    if "ml" in model.estimators:
        robust, linearized = (
            model.estimate(**own).summary() for own in ({"cov": "robust"}, {"single_psu": "scaled"})
        )
        factor = (
            (1 - 1 / model.n_obs) ** -0.5 if model.entry.groups is None else 1
        )  # which clusters have already
        np.testing.assert_allclose(linearized.std_error, robust.std_error * factor, 1e-4)


def check_fitted_rows(case, fit):
    """Passing them changes nothing, and residuals and the Mills ratio follow from other predictions."""
    data, options = fit.entry.table, {"equation": case.equation}
    with mock.patch.object(fit.entry, "most_draws", 20):
        effects = fit.marginal_effects("conditional", **options)
        pd.testing.assert_frame_equal(fit.marginal_effects("conditional", data, **options), effects)
    mean = fit.predict(data[:9], "conditional", **options).estimate
    if (
        residual := offered(case, fit, "residual", lambda: fit.predict(data[:9], "residual", **options))
    ) is not None:
        observed = data[case.response].where(case.in_regime(data))[:9]
        np.testing.assert_allclose(residual.estimate, observed - mean, atol=1e-9)
    if (mills := offered(case, fit, "mills", lambda: fit.predict(ROWS, "mills", **options))) is not None:
        assert (mills.estimate > 0).all()


def check_inference(fit):
    table = fit.summary()
    row = table.index[1]
    derived = fit.derive(lambda p: 2 * p[row])
    np.testing.assert_allclose(derived.iloc[0, :4], 2 * table.loc[row].iloc[:4].astype(float), rtol=1e-6)
    z = table.estimate[row] / table.std_error[row]
    assert fit.test([row]).statistic.item() == pytest.approx(z**2, rel=1e-6)
    if "p_value" in table:
        tested = table.dropna(subset="p_value")
        assert ((tested.p_value < 0.05) == (tested.lower * tested.upper > 0)).all()
        assert (fit.rho_test is None) == (
            fit.included is not None or not fit.entry.layout.zero_if_independent.any()
        )


def check_arviz_groups(case, fit, by_row):
    idata = fit.to_arviz(thin=10)
    names = set(idata.observed_data.data_vars)
    response = f"{case.response}_{case.equation}" if case.has_own_equations else case.response
    assert response in names
    by_response = [idata.log_likelihood] if fit.entry.groups is None else []
    for name in names:
        for group in (idata.prior_predictive, idata.posterior_predictive, *by_response):
            assert group[name].shape[2:] == idata.observed_data[name].shape
            assert np.isfinite(group[name]).all()
    total = sum(own.to_numpy().sum(-1) for own in idata.log_likelihood.data_vars.values())
    np.testing.assert_allclose(total, by_row[:, ::10].sum(-1), rtol=1e-7)
    np.testing.assert_allclose(idata.sample_stats["lp"], total + sum(idata.log_prior.data_vars.values()))
    assert set(idata.posterior.data_vars) - set(idata.prior.data_vars) <= {"clusters", "included"}
    means = idata.posterior_predictive[response].to_numpy().mean(-1)
    assert abs(means.mean() - idata.observed_data[response].mean()) < limit(20) * means.std()


def check_simulation(case, fit):
    simulated = fit.simulate(draws=2, seed=3)
    assert simulated.index.names == ["draw", "row"]
    assert len(simulated) == 2 * fit.n_obs
    is_seen = simulated.level > 0 if "level" in simulated else case.in_regime(simulated) | case.is_always_seen
    assert (simulated[case.response].notna() == is_seen).all()
    pd.testing.assert_frame_equal(fit.simulate(draws=2, seed=3), simulated)
    assert not fit.simulate(draws=2, seed=4).equals(simulated)


def check_posterior(case, fit):
    """LOO, the ArviZ object and the marginal likelihood."""
    by_row = fit.log_likelihood()
    chains, draws, rows = by_row.shape
    check_arviz_groups(case, fit, by_row)
    loo = fit.loo()
    importance = np.log(chains * draws) - logsumexp(-by_row, axis=(0, 1))
    assert np.median(np.abs(loo.pointwise - importance)) < 1e-3
    assert loo.p > 1
    posterior = fit.idata.posterior
    units = fit.n_obs if fit.entry.groups is None else len(fit.entry.groups.labels)
    assert (posterior.sizes["chain"], posterior.sizes["draw"], rows) == (chains, draws, units)
    equation = case.fitted_equation or ("outcome" if "outcome" in posterior else case.response)
    slope = posterior[equation].sel({f"{equation}_term": "g[T.b]"})
    assert float(slope.mean()) == pytest.approx(fit.summary().estimate[equation, "g[T.b]"])
    evidence = offered(case, fit, "marginal likelihood", fit.log_marginal_likelihood)
    if evidence is not None:  # the prior costs something, but no more than 15 for each parameter
        assert 0 < loo.elpd - evidence.value < 15 * len(fit.summary())
    assert fit.extend(20).idata.posterior.sizes["draw"] == draws + 20


def check_table(fit):
    table = hz.table({"one": fit})
    for text in (
        str(fit),
        str(table),
        table.to_markdown(),
        table.to_latex(),
        table.to_csv(),
        table.to_html(),
    ):
        assert "Intercept" in text
    assert repr(fit.summary().estimate.iloc[0].item()) in table.to_csv()


def check_plots(case, fit):
    plots = {
        "coefficients": lambda: hz.plots.coefficients(fit),
        "predictive_check": lambda: hz.plots.predictive_check(fit, equation=case.fitted_equation, draws=20),
        "error_density": lambda: hz.plots.error_density(fit, equation=case.fitted_equation),
        "rho": lambda: hz.plots.rho(fit),
        "sensitivity": lambda: hz.plots.sensitivity(fit, "x", [0, 0.5]),
    }
    if fit.entry.potential_outcomes:
        plots["marginal_treatment_effect"] = lambda: hz.plots.marginal_treatment_effect(fit)
    if hasattr(fit, "sampler"):
        plots["inclusion"] = lambda: hz.plots.inclusion(fit)
        plots["smooth"] = lambda: hz.plots.smooth(fit, "s(x)")
    for name, plot in plots.items():
        if (ax := offered(case, fit, name, plot)) is not None:
            assert ax.has_data(), name
            ax.figure.canvas.draw()
        plt.close("all")


def check_saving(case, fit, path):
    fit.save(path)
    loaded = hz.load(path, **case.loading)
    assert str(loaded) == str(fit)
    calls = [
        lambda fit: fit.summary(),
        lambda fit: fit.predict(ROWS, "unconditional", equation=case.equation),
        lambda fit: fit.simulate(draws=2),
    ]
    if hasattr(fit, "sampler"):
        calls.append(lambda fit: fit.extend(20).summary())
    for call in calls:
        pd.testing.assert_frame_equal(call(loaded), call(fit), check_exact=True)


def check_refused_methods(model):
    for name in {"nuts", "gibbs", "augmented"} - set(model.samplers):
        with pytest.raises(ValueError, match=f"the sampler '{name}' cannot fit this model: ..."):
            model.sample(name)
    for name in {"ml", "two-step", "px-mcem", "stepwise", "adaptive-lasso"} - set(model.estimators):
        with pytest.raises(ValueError, match=r"must be one of|has no likelihood estimate"):
            model.estimate(name)


def check_fit(case, fit, path):
    check_predictions(case, fit)
    check_effects(case, fit)
    check_averages(case, fit)
    check_imputation(case, fit)
    check_fitted_rows(case, fit)
    check_inference(fit)
    check_simulation(case, fit)
    check_table(fit)
    check_plots(case, fit)
    check_saving(case, fit, path)
    if hasattr(fit, "sampler"):
        check_posterior(case, fit)
