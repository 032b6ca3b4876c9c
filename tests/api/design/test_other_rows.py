"""A row's prediction never depends on the rows that come with it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import heckzoo as hz
from support.data import quietly, simulate_regimes

RULE = "inlf ~ educ + age + kidslt6"
OUTSIDE = np.arange(428.0)


def hinge(x):
    return np.where(x > 12, np.sqrt(x.clip(lower=12) - 12), 0)


def untraceable(x):
    return scipy.stats.norm.cdf(np.asarray(x) / 30)


def above_median(x):
    return x > x.median()


def by_position(x):
    return x + OUTSIDE[: len(x)]


def fitted(data, term):
    with quietly():
        return hz.Heckman(RULE, f"lwage ~ {term}", data).estimate("two-step")


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(age > age.median())", lambda d, fit: d.age > fit.age.median()),
        ("I(age >= np.quantile(age, 0.3))", lambda d, fit: d.age >= fit.age.quantile(0.3)),
        ("log(age - age.min() + 1)", lambda d, fit: np.log(d.age - fit.age.min() + 1)),
        ("I(age / len(age))", lambda d, fit: d.age / len(fit)),
        (
            "I(age.clip(upper=age[city == 1].mean()))",
            lambda d, fit: d.age.clip(upper=fit.age[fit.city == 1].mean()),
        ),
        ("I(center(age) ** 2)", lambda d, fit: (d.age - fit.age.mean()) ** 2),
        ("untraceable(center(age))", lambda d, fit: untraceable(d.age - fit.age.mean())),
        (
            "I(city.map(age.groupby(city).mean()))",
            lambda d, fit: d.city.map(fit.age.groupby(fit.city).mean()),
        ),
        ("above_median(age)", lambda d, fit: d.age > fit.age.median()),
        ("hinge(huswage)", lambda d, fit: hinge(d.huswage)),
        ("untraceable(huswage)", lambda d, fit: untraceable(d.huswage)),
    ],
)
def test_a_term_keeps_its_fitted_statistics(mroz, term, column):
    data = mroz.assign(made=column(mroz, mroz[mroz.inlf == 1]))
    rows = data[data.age > 55]
    pd.testing.assert_frame_equal(
        fitted(data, term).predict(rows), fitted(data, "made").predict(rows), rtol=1e-6
    )


@pytest.mark.parametrize(
    "term",
    [
        "I(age.cumsum())",
        "I(age.shift().fillna(0))",
        "I(np.arange(len(age)))",
        "by_position(age)",
        "I(age.rank())",
    ],
)
def test_a_term_that_cannot_be_computed_anew_is_refused(mroz, term):
    fit = fitted(mroz, term)
    for count in (2, 428):
        with pytest.raises(hz.DataError, match=r"depends on other rows.*make it a column"):
            fit.predict(mroz.head(count).assign(age=lambda d: d.age + 0.5))


def generated_term(rng, depth):
    if not depth:
        return rng.choice(["age", "exper", "educ"])
    forms = [
        *(
            "({} + {})",
            "({} * {} / 20)",
            "np.maximum({}, {})",
            "sqrt(abs({}))",
            "hinge({})",
            "untraceable({})",
        ),
        *("(1.0 * ({} > {}.median()))", "({} - {}.mean())", "({} / {}.std())", "np.log({} - {}.mean() + 9)"),
        *("(1.0 * above_median({}))", "{}.rank()", "{}.cummax()", "{}.groupby(city).transform('mean')"),
        *("pd.qcut({}, 3, labels=False)", "pd.cut({}, 3, labels=False)", "center({})", "scale({})"),
        *("(1.0 * {}.isin({}))", "{}.where({} > 9, 0)", "np.sort({})", "{}.map({}.value_counts())"),
    ]
    form = rng.choice(forms)
    first = generated_term(rng, depth - 1)
    return form.format(first, first if rng.random() < 0.6 else generated_term(rng, 0))


def test_any_subset_of_rows_is_predicted_as_in_the_whole_or_refused(mroz):
    rng = np.random.default_rng(0)
    data = mroz.iloc[::3]
    compared = 0
    for _ in range(120):
        outer = rng.choice(["I({})", "I({}):C(city)", "center({})", "poly({}, 2)", "C({} > 12)"])
        term = outer.format(generated_term(rng, rng.integers(1, 3)))
        rows = data if rng.random() < 0.5 else data[data.inlf == 1]
        try:
            fit = fitted(data, term)
            with quietly():
                whole = fit.predict(rows).estimate
        except hz.DataError:
            continue
        compared += 1
        design = fit.entry.designs[1]
        in_the_fit = design.matrix[design.used] @ fit.summary().estimate["outcome"]
        np.testing.assert_allclose(
            whole[fit.entry.table.index[design.used]], in_the_fit, 1e-7, 1e-9, err_msg=term
        )
        for subset in (
            rows[rows.age > 50],
            rows.sample(1, random_state=rng),
            rows.sample(40, random_state=rng),
        ):
            with quietly():
                np.testing.assert_allclose(
                    fit.predict(subset).estimate, whole[subset.index], 1e-9, 1e-9, err_msg=term
                )
    assert compared > 60


def test_responses_and_treatments_keep_their_statistics(tmp_path):
    data = simulate_regimes(400, 0).assign(dose=lambda d: d.z + d.u)
    data = data.assign(high=data.dose > data.dose.median(), shifted=data.y - data.y.mean())
    split = "dose > dose.median()"
    written = hz.Treatment(f"{split} ~ x + z", f"y - y.mean() ~ I({split}) + x", data).estimate()
    made = hz.Treatment("high ~ x + z", "shifted ~ high + x", data).estimate()
    written.save(tmp_path / "fit.nc")
    rows = data[data.x > 0.5]
    for fit in (written, hz.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(written))):
        np.testing.assert_allclose(fit.predict(rows, "residual"), made.predict(rows, "residual"), 1e-6, 1e-9)
        np.testing.assert_allclose(fit.treatment_effects(rows), made.treatment_effects(rows), 1e-6, 1e-9)


def test_a_condition_on_an_ordered_factor_holds_in_rows_that_lack_its_level(mroz):
    data = mroz.assign(hard=pd.cut(mroz.hours, [-1, 0, 1000, np.inf], labels=["none", "some", "much"]))
    fit = hz.Heckman("hard >= 'some' ~ educ + kidslt6", "faminc ~ age", data).estimate()
    rows = data[data.hard != "some"]
    pd.testing.assert_frame_equal(
        fit.predict(rows, "residual"), fit.predict(data, "residual").loc[rows.index]
    )


def test_a_fit_whose_selection_reads_dropped_rows_is_not_saved_wrongly(mroz, tmp_path):
    data = mroz.assign(educ=mroz.educ.where(mroz.age > 35))
    with quietly():
        fit = hz.Heckman("age > age.median() ~ educ + city", "faminc ~ educ", data).estimate("two-step")
    with pytest.raises(hz.DataError, match="depends on rows that were dropped"):
        fit.save(tmp_path / "fit.nc")
