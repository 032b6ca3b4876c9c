"""Group intercepts: the integral, its self-check, and what follows a fit."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer.util import log_density
from scipy.special import log_ndtr, logsumexp
from scipy.stats import norm

import heckzoo as hz
from heckzoo._cli import main
from heckzoo.samplers.general.engine import surface_of
from heckzoo.samplers.general.traced import Traced
from support.data import quietly
from support.exactness import limit

RULE, OUTCOME = "s ~ x + z + (1 | id)", "y ~ x + (1 | id)"


def panel(groups=150, sds=(0.8, 0.6), rho=0.4, between=0.5, seed=0, most=6):
    """Unbalanced and unsorted, with groups of one row and groups with no selected row."""
    rng = np.random.default_rng(seed)
    codes = rng.permutation(np.repeat(np.arange(groups), rng.integers(1, most + 1, groups)))
    first, rest = rng.standard_normal((2, groups))
    c, a = sds[0] * first[codes], sds[1] * (between * first + np.sqrt(1 - between**2) * rest)[codes]
    x, z, u, e = rng.standard_normal((4, len(codes)))
    s = 0.3 + 0.5 * x + z + c + u > 0
    latent = 1 + 0.5 * x + a + 0.7 * (rho * u + np.sqrt(1 - rho**2) * e)
    return pd.DataFrame(
        {
            "id": [f"p{k}" for k in codes],
            "x": x,
            "z": z,
            "s": s,
            "y": np.where(s, latent, np.nan),
            "a": a,
            "latent": latent,
        }
    )


DATA = panel()


@pytest.fixture(scope="module")
def fit():
    return hz.Heckman(RULE, OUTCOME, DATA).estimate()


def on_a_grid(fit, data):
    """Each group's log-likelihood and the moments of its outcome's intercept, by the trapezoid rule."""
    p = fit.summary().estimate
    e = p["errors"]
    first, rest = (axis.ravel()[:, None] for axis in np.meshgrid(*[np.linspace(-6.5, 6.5, 105)] * 2))
    a = e.sd_outcome * (e.rho_intercepts * first + np.sqrt(1 - e.rho_intercepts**2) * rest)
    found = {}
    for name, own in data.groupby("id"):
        index = (
            p["selection"].Intercept + own[["x", "z"]] @ p["selection"][1:]
        ).to_numpy() + e.sd_selection * first
        r = ((own.y - p["outcome"].Intercept - own.x * p["outcome"].x).fillna(0).to_numpy() - a) / e.sigma
        seen = (
            -(r**2) / 2
            - np.log(e.sigma * np.sqrt(2 * np.pi))
            + log_ndtr((index + e.rho * r) / np.sqrt(1 - e.rho**2))
        )
        logs = np.where(own.s, seen, log_ndtr(-index)).sum(1) - (first**2 + rest**2)[:, 0] / 2
        shares = np.exp(logs - logsumexp(logs))
        mean = shares @ a[:, 0]
        found[name] = (
            logsumexp(logs) + np.log(0.125**2 / (2 * np.pi)),
            mean,
            np.sqrt(shares @ (a[:, 0] - mean) ** 2),
        )
    return pd.DataFrame(found, ["loglik", "mean", "sd"]).T


def test_the_likelihood_and_the_intercepts_match_a_fine_grid(fit):
    expected = on_a_grid(fit, DATA)
    assert fit.loglik == pytest.approx(expected.loglik.sum(), abs=0.005)
    found = fit.group_intercepts().loc["outcome"].loc[expected.index]
    np.testing.assert_allclose(found.estimate, expected["mean"], atol=2e-3)
    assert (
        (found.std_error / expected.sd).between(0.99, 1.3).all()
    )  # the parameters' uncertainty adds a little


def test_a_hard_integral_gets_more_nodes():
    data = panel(120, (2.0, 0.6), 0.8, seed=1, most=10)
    model = hz.Heckman(RULE, OUTCOME, data, nodes=3)
    fit = model.estimate()
    assert fit.entry.nodes[0] > 11
    assert fit.loglik == pytest.approx(on_a_grid(fit, data).loglik.sum(), abs=0.01)
    assert not fit.checks().warns["quadrature"]
    assert next(model.entry.own_checks(fit.results)).remedy


@pytest.mark.parametrize("most", [6, pytest.param(700, marks=pytest.mark.slow)])
def test_the_engine_is_the_model_function_whose_gradient_is_that_of_its_value(most, x64):
    model = hz.Heckman(RULE, OUTCOME, panel(2500 if most < 10 else 8, most=most), nodes=(25, 7))
    engine, whole = surface_of(model.function, model.kwargs), Traced(model.function, model.kwargs)
    point, step = 0.3 * np.random.default_rng(0).standard_normal((2, engine.coordinates.size))
    value, gradient = engine.gradient(point)
    np.testing.assert_allclose(np.append(value, gradient), np.append(*whole.gradient(point)), 1e-8)
    change = engine.gradient(point + 1e-4 * step)[0] - engine.gradient(point - 1e-4 * step)[0]
    assert change / 2e-4 == pytest.approx(gradient @ step, rel=1e-4)


def test_the_order_of_the_rows_changes_nothing(fit):
    other = hz.Heckman("s ~ (1|id) + x + z", OUTCOME, DATA.sort_values("id")).estimate().summary()
    np.testing.assert_allclose(other.iloc[:, :2], fit.summary().iloc[:, :2], rtol=1e-3)


def test_without_group_effects_it_is_the_pooled_fit():
    """Each row is in a group with its own mirror image, so groups vary less than chance allows."""
    half = panel(100, (0, 0), rho=0.0)
    half["id"] = range(len(half))
    u = norm.isf(np.random.default_rng(0).random(len(half)))
    data = pd.concat(
        [
            half.assign(s=0.3 + half.z + sign * u > 0, y=1 + sign * (half.latent - 1 - 0.5 * half.x))
            for sign in (1, -1)
        ]
    )
    pooled = hz.Heckman("s ~ x + z", "y ~ x", data).estimate()
    with pytest.warns(hz.FitWarning, match=r"highest at sd_selection = sd_outcome = 0.*had no \(1 \| id\)"):
        fit = hz.Heckman(RULE, OUTCOME, data).estimate()
    expected = pooled.summary()
    assert fit.converged
    assert fit.loglik == pytest.approx(pooled.loglik, abs=1e-4)
    np.testing.assert_allclose(
        fit.summary().loc[expected.index].iloc[:, :2], expected.iloc[:, :2], 1e-3, 1e-5
    )
    assert fit.summary().std_error["errors"][["sd_selection", "sd_outcome", "rho_intercepts"]].isna().all()


def test_known_groups_add_their_intercepts(fit):
    rows = DATA[:40]
    known, population = fit.predict(rows, known_groups=True), fit.predict(rows)
    own = fit.group_intercepts().loc["outcome"].loc[rows.id]
    gaps = (known.estimate - population.estimate - own.estimate.to_numpy()) / known.std_error
    assert gaps.abs().max() < limit(1000) / np.sqrt(1000)
    assert (known.std_error / own.std_error.to_numpy()).between(0.8, 1.2).all()
    pd.testing.assert_frame_equal(fit.predict(rows[5:7], known_groups=True), known[5:7])
    assert fit.marginal_effects(known_groups=True).estimate.x == pytest.approx(0.5, abs=0.15)
    with pytest.raises(hz.DataError, match="id = 'new', which is no group of the fit"):
        fit.predict(rows.assign(id="new"), known_groups=True)


def test_robust_errors_are_by_group_and_weights_count_groups(fit):
    model = hz.Heckman(
        RULE, OUTCOME, DATA.assign(n=1 + DATA.id.str[1:].astype(int) % 2, row=range(len(DATA)))
    )
    robust = model.estimate(cov="robust")
    assert "clustered (150 clusters)" in str(robust)
    assert (robust.summary().std_error / fit.summary().std_error).between(0.7, 1.4).all()
    again = model.entry.table.query("n == 2")
    written = (
        hz.Heckman(RULE, OUTCOME, pd.concat([DATA, again.assign(id=again.id + "b")])).estimate().summary()
    )
    weighted = model.estimate(weights="n", cov="hessian").summary()
    np.testing.assert_allclose(weighted.iloc[:, :2], written.iloc[:, :2], rtol=2e-3)
    for option in ("weights", "cluster"):
        with pytest.raises(hz.DataError, match="'row' varies within the group id = "):
            model.estimate(**{option: "row"})


def test_loo_leaves_out_groups(x64):
    with quietly():
        model = hz.Heckman(RULE, OUTCOME, DATA)
        posterior = model.sample(draws=200, chains=1)
        assert posterior.loo().pointwise.shape == (150,)
    by_group = posterior.log_likelihood()
    sites = {name: values[0] for name, values in posterior.results.pooled().items()}
    trace = jax.jit(
        lambda: log_density(model.function, (), posterior.model.kwargs, sites)[1]["y"]["fn"].log_prob(
            model.kwargs["y"]
        )
    )
    expected = pd.Series(np.asarray(trace())).groupby(DATA.id, sort=False).sum()
    np.testing.assert_allclose(by_group[0, 0], expected, rtol=1e-8)
    with quietly(), pytest.raises(hz.DataError, match="whole groups of a panel"):
        hz.compare({"panel": posterior, "pooled": hz.Heckman("s ~ x + z", "y ~ x", DATA).sample(draws=50)})


@pytest.mark.parametrize(
    ("rule", "outcome", "data", "options", "cause"),
    [
        (
            RULE,
            OUTCOME,
            DATA.assign(id=DATA.id.where(DATA.index != 3)),
            {},
            "group column 'id' is missing in 1 rows",
        ),
        (RULE, OUTCOME, DATA.assign(id=DATA.index), {}, "every group of 'id' has one row"),
        (RULE, OUTCOME, DATA.assign(id=DATA.s), {}, "too few groups"),
        (RULE, OUTCOME, DATA.assign(id=np.where(DATA.s, DATA.index, -1)), {}, "shows 'y' twice"),
        (RULE, "y ~ x + (1 | idd)", DATA, {}, "idd"),
        (RULE, "y ~ x + (1 + x | id)", DATA, {}, "random slopes are not offered"),
        (RULE, "y ~ x + (x | id)", DATA, {}, "random slopes are not offered"),
        (RULE, "y ~ x + (1 | id/s)", DATA, {}, "nested or computed groups"),
        (RULE, "y ~ x + (1 | year)", DATA.assign(year=DATA.index % 5), {}, "crossed or nested groups"),
        (RULE, OUTCOME + " + (1 | year)", DATA.assign(year=DATA.index % 5), {}, "crossed or nested groups"),
        (RULE, "y ~ x:(1 | id)", DATA, {}, "is a term of its own"),
        (RULE, OUTCOME, DATA, {"sigma": "~ x + (1 | id)"}, "is a term of its own"),
        (RULE, OUTCOME, DATA, {"errors": hz.StudentT()}, "not with errors="),
        (RULE, OUTCOME, DATA, {"nodes": 0}, "nodes"),
        ("s ~ x + z", "y ~ x", DATA, {"nodes": 9}, "nodes is for the quadrature"),
    ],
)
def test_bad_input_names_its_cause(rule, outcome, data, options, cause):
    with pytest.raises(ValueError, match=cause):
        hz.Heckman(rule, outcome, data, **options)


@pytest.mark.parametrize(
    ("right", "columns"),
    [
        ("(1 | id)", ["Intercept"]),
        ("0 + x + (1|id)", ["x"]),
        ("(1|id) + x - 1", ["x"]),
        (". + (1|id)", ["Intercept", "x", "z"]),
    ],
)
def test_the_term_leaves_the_others_as_they_are(right, columns):
    with quietly():
        model = hz.Heckman("s ~ x + z", f"y ~ {right}", DATA[["id", "x", "z", "s", "y"]])
    assert model.entry.designs[1].columns == columns


@pytest.mark.slow
def test_the_command_line_writes_the_intercepts(tmp_path):
    DATA.to_csv(tmp_path / "panel.csv", index=False)
    command = [
        "fit",
        str(tmp_path / "panel.csv"),
        "--selection",
        RULE,
        "--outcome",
        OUTCOME,
        "--method",
        "ml",
    ]
    assert main([*command, "--out", str(tmp_path)]) == 0
    assert len(pd.read_csv(tmp_path / "group-intercepts.csv")) == 300
