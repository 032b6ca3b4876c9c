import runpy

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import heckzoo as hz
from heckzoo import Equation
from support.data import MROZ, quietly
from support.scripts import ROOT
from support.systems import hidden, table


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    x, z, e = rng.uniform(0, 3, 400), *rng.standard_normal((2, 400))
    data = pd.DataFrame({"x": 1000 * x, "z": z, "y": 50 * (np.sin(2 * x) + z + 0.3 * e)})
    return hz.System(["y ~ z + s(x)"], data=data).sample(draws=500)


def test_default_priors_follow_a_curve_in_any_units(fit):
    curve = fit.smooth("s(x)", center=True)
    truth = 50 * np.sin(curve.index / 500)
    assert fit.sampler == "BlockedGibbs"
    assert (np.abs(curve.estimate - (truth - np.mean(truth))) < 4 * curve.std_error).all()
    assert curve.std_error.median() < 4
    assert list(fit.summary().index) == [
        ("y", "Intercept"),
        ("y", "z"),
        ("y", "tau2[s(x)]"),
        ("errors", "sigma[y]"),
        ("errors", "omega[y,y]"),
    ]


def test_smooth_at_new_points(fit):
    knots = fit.smooth("y:s(x)")
    assert knots.estimate.iloc[0] == 0
    np.testing.assert_allclose(
        knots.estimate, fit.idata.posterior["y:s(x)"].mean(("chain", "draw")), atol=1e-9
    )
    np.testing.assert_allclose(
        fit.smooth("s(x)", at=[500, 1234.5]).estimate, np.interp([500, 1234.5], knots.index, knots.estimate)
    )
    with pytest.warns(hz.DataWarning, match="outside the data"):
        fit.smooth("s(x)", at=5000)
    with pytest.raises(ValueError, match=r"this model has 'y:s\(x\)'"):
        fit.smooth("s(z)")
    np.testing.assert_allclose(hz.plots.smooth(fit, "s(x)").lines[0].get_ydata(), knots.estimate)


def test_loo_counts_the_smooths_parameters(fit):
    with quietly():
        assert 5 < fit.loo().p < 40
    with pytest.raises(ValueError, match="no likelihood estimate"):
        fit.model.estimate()


def test_a_heckman_model_written_as_a_system_has_its_maximum(mroz):
    system = hz.System(
        [hidden(MROZ["outcome"])], MROZ["selection"], mroz.assign(w=1 + mroz.city, id=mroz.index // 3)
    )
    found = system.estimate(weights="w", cluster="id")
    expected = hz.Heckman(**MROZ, data=system.entry.table).estimate(weights="w", cluster="id")
    assert found.loglik == pytest.approx(expected.loglik, abs=1e-5)
    np.testing.assert_allclose(
        found.summary().loc["lwage"], expected.summary().loc["outcome"], rtol=2e-3, atol=1e-5
    )
    np.testing.assert_allclose(
        found.summary().loc["errors", "rho[lwage,inlf]"], expected.summary().loc["errors", "rho"], atol=2e-3
    )


def test_ordered_probit_cut_points_are_normal_quantiles():
    data = table(300)
    data["grade"] = pd.Categorical.from_codes(
        (data.grade + 1).astype(int), ["poor", "fair", "good", "best"], ordered=True
    )
    estimate = (
        hz.System([Equation("grade ~ 1", kind="ordered")], data=data).estimate().summary().estimate["grade"]
    )
    quantiles = ndtri(data.grade.value_counts(normalize=True, sort=False).cumsum().values[:-1])
    np.testing.assert_allclose(
        estimate[["Intercept", "cut[2]", "cut[3]"]],
        [-quantiles[0], *(quantiles[1:] - quantiles[0])],
        atol=1e-4,
    )


@pytest.mark.parametrize(
    ("equations", "selection", "message"),
    [
        (["all ~ y3 + x", "y3 ~ s(all) + z"], None, "cycle: .*'y3'"),
        ([hidden("y1 ~ x"), "y3 ~ y1"], "s ~ w", "'y1' is seen only in the rows that select it"),
        ([hidden("y1 ~ x")], "s ~ y1", "'y1' is seen only"),
        ([Equation("y3 ~ z", kind="censored")], None, "'y3' is censored at zero, but is negative"),
        ([Equation("gappy ~ z", kind="ordered")], None, "'gappy' has no rows in category '1'"),
        ([Equation("x ~ z", kind="ordered")], None, "'x' must hold whole numbers"),
        ([Equation("word ~ z", kind="ordered")], None, "'word' have no order"),
        (["all ~ s(d)"], None, r"s\(d\) needs at least three distinct values"),
        (["all ~ s(word)"], None, "'word' holds categories"),
        (["all ~ x + s(x)"], None, r"'x' is not identified beside s\(x\)"),
        (["all ~ twice + s(x)"], None, r"'s\(x\)' is collinear with 'twice'"),
    ],
)
def test_bad_data(equations, selection, message):
    data = table(100).assign(
        gappy=lambda d: d.grade.replace(1, 2),
        twice=lambda d: 2 * d.x,
        word=lambda d: d.d.map({True: "a", False: "b"}),
    )
    with pytest.raises(hz.DataError, match=message):
        hz.System(equations, selection, data)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda d: hz.System([hidden("y1 ~ x")], data=d), "needs a selection equation"),
        (lambda d: hz.System(["all ~ x"], "s ~ w", d), "to be selected_only"),
        (lambda d: hz.System(["all ~ x", "all ~ z"], data=d), "'all' is taken"),
        (lambda d: hz.System(["all ~ z:s(x)"], data=d), "stands alone"),
        (lambda d: Equation("y ~ x", kind="count"), "kind must be one of"),
        (
            lambda d: hz.System(
                ["all ~ x"], data=d, priors=hz.Priors(covariance=hz.priors.NormalInverseGamma())
            ),
            "use InverseWishart",
        ),
        (
            lambda d: hz.System(
                ["all ~ x"], data=d, priors=hz.Priors(coefficients=hz.priors.SpikeSlab(prior_class=2))
            ),
            "Class II",
        ),
        (
            lambda d: hz.System(
                ["all ~ s(x)"], data=d, priors=hz.Priors(smoothness={"s(z)": hz.priors.Smoothness()})
            ),
            r"names \['s\(z\)'\]",
        ),
    ],
)
def test_bad_specifications(make, message):
    with pytest.raises(ValueError, match=message):
        make(table(100))


def test_an_endogenous_regressor_without_an_instrument_warns():
    with pytest.warns(hz.DataWarning, match="'y3' has no instrument"):
        hz.System(["all ~ y3 + z", "y3 ~ z"], data=table(100))


def test_knots_of_a_selected_only_smooth_come_from_selected_rows():
    data = table(100)
    model = hz.System([hidden("y1 ~ s(x)")], "s ~ w", data.assign(x=data.x.where(data.s, -999)))
    np.testing.assert_array_equal(model.kwargs["prior"].smooths[0].knots, np.sort(data.x[data.s]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::heckzoo.FitWarning")
def test_section_5():
    study = runpy.run_path(str(ROOT / "examples" / "system_simulation.py"))
    table = study["summarize"](20)
    inefficiency = study["inefficiencies"]()
    print(table.round(3).to_string(), inefficiency.round(1), sep="\n")
    exogenous = table.drop(["y1:s(y2)", "omega"])
    assert (exogenous[2000, "RMSE"] < 0.8 * exogenous[500, "RMSE"]).all()
    for rows, most in ((500, 0.2), (2000, 0.1)):  # the errors' SD is 0.5
        assert exogenous[rows, "RMSE"].max() < most
        assert table.loc["y1:s(y2)", (rows, "RMSE")] < 0.3
        assert table.loc["omega", (rows, "RMSE")] < 0.5 / rows**0.5
        assert (table[rows, "posterior SD"] / table[rows, "RMSE"]).between(0.7, 1.7).all()
        assert (
            table[rows, "coverage"].min() > 0.8
        )  # three standard errors under 0.95, if a band misses as a whole
        assert table[rows, "coverage"].mean() > 0.9
    of_omega = inefficiency.loc["errors"]
    assert of_omega.median(axis=None) < 3
    assert of_omega.max(axis=None) < inefficiency.xs("Intercept", level="term").min(axis=None)
