"""Predictions and effects on real data. The conformance suite checks them against simulation."""

import numpy as np
import pandas as pd
import pytest

import heckzoo as hz
from support.data import HECKMAN, reference_model

KINDS = ("probability", "potential", "conditional", "unconditional")


@pytest.fixture(scope="module")
def rich():
    data = hz.datasets.mroz().assign(
        kids=lambda d: np.select([d.kidslt6 > 0, d.kidsge6 > 0], ["young", "older"], "none")
    )
    return hz.Heckman(
        "inlf ~ educ + center(age) + kids + city",
        "log(wage) ~ educ * city + exper + I(exper**2) + kids",
        data,
    )


@pytest.mark.parametrize("kind", KINDS[:3])
def test_predictions_of_sample_selection(kind):
    expected = HECKMAN["mroz"]["ml_predictions"]
    found = reference_model("mroz").estimate().predict(kind=kind)
    assert list(found.columns) == ["estimate", "std_error", "lower", "upper"]
    np.testing.assert_allclose(found.estimate[expected["rows"]], expected[kind], atol=1e-5)


@pytest.mark.filterwarnings("ignore:'unconditional' counts")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("level", [False, True])
def test_effects_are_differences_of_predictions(rich, kind, level):
    fit, options = rich.estimate(), {"level": level and kind != "probability"}
    data = rich.entry.table[rich.entry.table.inlf == 1] if kind == "conditional" else rich.entry.table
    effects = fit.marginal_effects(kind, **options).estimate

    def change(name, low, high):
        return np.subtract(
            *(
                fit.predict(data.assign(**{name: value}), kind, **options).estimate.mean()
                for value in (high, low)
            )
        )

    expected = {
        "city": change("city", 0, 1),
        "kids[young]": change("kids", "none", "young"),
        "kids[older]": change("kids", "none", "older"),
    }
    for name in {"probability": ["educ", "age"], "potential": ["educ", "exper"]}.get(
        kind, ["educ", "age", "exper"]
    ):
        expected[name] = change(name, data[name] - 0.001, data[name] + 0.001) / 0.002
    assert effects.to_dict() == pytest.approx(expected, rel=1e-5)


def test_uncertainty(rich):
    fit = reference_model("mroz").estimate(cov="robust")
    np.testing.assert_allclose(
        fit.marginal_effects().loc["educ"], fit.summary().loc["outcome", "educ"], rtol=1e-5
    )
    delta, posterior = (
        each.marginal_effects("unconditional", level=True) for each in (rich.estimate(), rich.sample())
    )
    np.testing.assert_allclose(posterior.std_error, delta.std_error, rtol=0.15)


def test_weights_carry_into_the_average(mroz):
    data = mroz.assign(n=1 + 2 * mroz.city)
    weighted, repeated = (
        hz.Heckman("inlf ~ educ + age", "lwage ~ educ", d)
        for d in (data, data.loc[data.index.repeat(data.n)])
    )
    first, second = weighted.estimate(weights="n", cov="hessian"), repeated.estimate()
    np.testing.assert_allclose(
        first.marginal_effects("probability"), second.marginal_effects("probability"), rtol=1e-4
    )


def test_new_rows(rich):
    fit = rich.estimate()
    one = rich.entry.table.loc[[7], ["educ", "age", "kids", "city", "exper"]]
    pd.testing.assert_frame_equal(
        fit.predict(one, "conditional"), fit.predict(kind="conditional").loc[[7]], rtol=1e-6
    )
    with pytest.raises(hz.DataError, match="'kids' holds 'twins' in row 7, which the fit never saw"):
        fit.predict(one.assign(kids="twins"))
    with pytest.raises(hz.DataError, match="no column 'exper'"):
        fit.predict(one.drop(columns="exper"))
    with pytest.warns(hz.DataWarning, match="1 of 1 rows lack"):
        assert fit.predict(one.assign(educ=np.nan)).isna().all(axis=None)
    assert fit.predict(one.drop(columns="exper"), "probability").notna().all(axis=None)


def test_a_kind_in_place_of_the_rows_is_named(rich):
    with pytest.raises(TypeError, match="kind='conditional'"):
        rich.estimate().predict("conditional")


def test_traps_are_named(mroz):
    def fitted(outcome, data=mroz):
        return hz.Heckman("inlf ~ educ + age", outcome, data).estimate()

    centered = fitted("lwage ~ I(educ - educ.mean())").predict(mroz[:3])
    np.testing.assert_allclose(centered, fitted("lwage ~ educ").predict()[:3], 1e-6)
    with pytest.warns(hz.DataWarning, match="no derivative in 'educ'"):
        assert fitted("lwage ~ I(educ > 12)").marginal_effects().isna().all(axis=None)
    with pytest.warns(hz.DataWarning, match="'exper' is -999 in an unselected row"):
        fitted("lwage ~ exper", mroz.assign(exper=mroz.exper.where(mroz.inlf == 1, -999))).predict()
    with pytest.raises(ValueError, match="natural logarithm"):
        fitted("log10(wage) ~ educ").predict(level=True)
    with pytest.raises(ValueError, match="kind must be one of"):
        fitted("lwage ~ educ").predict(kind="mean")


def test_profile_and_plots(rich):
    ml, posterior = rich.estimate(), rich.sample()
    at_best = rich.profile([ml.summary().estimate["errors", "rho"]])
    np.testing.assert_allclose(at_best.estimate, ml.summary().estimate[:-1], rtol=1e-4)
    assert at_best.loglik.iloc[0] == pytest.approx(ml.loglik)
    np.testing.assert_allclose(
        hz.plots.sensitivity(rich, "educ", [0, 0.5]).lines[0].get_ydata(),
        rich.profile([0, 0.5]).estimate[:, "outcome", "educ"],
    )
    assert len(hz.plots.rho(posterior).figure.axes) == 2
    assert (
        len(hz.plots.coefficients({"ml": ml, "$\\bad{$": posterior}).figure.canvas.print_to_buffer()[0]) > 0
    )
    for source in (ml, posterior, rich):
        assert "56.8% observed" in hz.plots.predictive_check(source).get_title()
    assert rich.simulate(draws=3).shape == (3 * 753, 2)
