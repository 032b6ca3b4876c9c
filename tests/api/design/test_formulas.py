"""A formula means what its writer meant, or says what to write."""

import numpy as np
import pandas as pd
import pytest

import heckzoo as hz
from support.data import quietly

RULE = "inlf ~ educ + age + kidslt6"


def outcome(data, right, left="lwage"):
    return hz.Heckman(RULE, f"{left} ~ {right}", data).estimate().summary().estimate["outcome"]


@pytest.mark.parametrize(
    ("terms", "advice"),
    [
        ("exper + exper**2", r"I\(exper\*\*2\)"),
        ("exper + exper^2", r"I\(exper\*\*2\)"),
        ("exper + exper^3", r"I\(exper\*\*3\)"),
        ("exper + exper:exper", r"I\(exper\*\*2\)"),
        ("exper*exper", r"I\(exper\*\*2\)"),
        ("exper * (exper + educ)", r"I\(exper\*\*2\)"),
        ("log(age) + log(age)^2", r"I\(log\(age\)\*\*2\)"),
        ("exper + educ + exper", "'exper' stands twice"),
        ("exper:educ + educ:exper", "stands twice"),
        ("age - educ", r"removes a term that is not there.*I\(a - educ\)"),
        ("exper + C(age > 99)", r"'C\(age > 99\)' adds no column"),
    ],
)
def test_a_term_that_adds_no_column_is_warned_of(mroz, terms, advice):
    with pytest.warns(hz.DataWarning, match=advice):
        hz.Heckman(RULE, f"lwage ~ {terms}", mroz)


@pytest.mark.parametrize(
    ("terms", "columns"),
    [
        ("(exper + educ)**2", 4),
        ("exper + educ + exper*educ", 4),
        ("exper*educ - educ", 3),
        ("0 + exper", 1),
        ("1 + exper - 1", 1),
        ("C(city) / exper", 4),
        (". - age - kidslt6", 4),
        ("(. - age - kidslt6) * city", 6),
    ],
)
def test_ordinary_formulas_give_no_warning(mroz, terms, columns):
    data = mroz[["inlf", "lwage", "educ", "age", "kidslt6", "exper", "city"]]
    assert len(outcome(data, terms)) == columns


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("I(exper^2)", "I(exper**2)"),
        ("I(age + exper^2 / 100)", "I(age + exper**2 / 100)"),
        ("I((age + exper)^2)", "I((age + exper)**2)"),
        ("I(age^2 + exper ^ 2)", "I(age**2 + exper**2)"),
        ("I(-exper^.5)", "I(-exper**.5)"),
        ("{log(age)^2}", "{log(age)**2}"),
        ("log(age^2 + 1)", "log(age**2 + 1)"),
        ("I(exper^2 > 100)", "I(exper > 10)"),
        ("I((age > 40) ^ (exper > 10))", "I((age > 40) != (exper > 10))"),
        ("I(old ^ urban)", "I(old != urban)"),
    ],
)
def test_a_caret_is_a_power_between_numbers(mroz, written, meant):
    data = mroz.assign(old=mroz.age > 40, urban=mroz.city == 1)
    np.testing.assert_array_equal(outcome(data, written), outcome(data, meant))


def test_a_caret_in_a_response(mroz):
    np.testing.assert_array_equal(outcome(mroz, "educ", "wage^0.5"), outcome(mroz, "educ", "wage**0.5"))


@pytest.mark.parametrize(
    ("written", "works"),
    [
        ("factor(city)", "C(city)"),
        ("educ + as.factor(city)", "C(city)"),
        ("i.city", "C(city)"),
        ("ib1.city", "C(city, contr.treatment(1))"),
        ("c.exper#c.exper", "I(exper**2)"),
        ("c.exper##c.exper", "exper + I(exper**2)"),
        ("i.city##c.exper", "C(city) * exper"),
        ("city#c.exper", "C(city):exper"),
        ("ln(age + 1)", "log(age + 1)"),
        ("asinh(exper)", "np.arcsinh(exper)"),
        ("cr(exper, df=4)", "cr(exper, df=4, constraints='center')"),
        ("ns(exper, 4)", "cr(exper, df=4, constraints='center')"),
        ("educ exper", "educ + exper"),
        ("mroz$educ", "educ"),
    ],
)
def test_other_programs_spellings_get_the_form_that_works(mroz, written, works):
    with pytest.raises(hz.DataError) as caught:
        hz.Heckman(RULE, f"lwage ~ {written}", mroz)
    assert works in str(caught.value)
    assert "did you mean" not in str(caught.value)
    assert np.isfinite(outcome(mroz, works)).all()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("ln(wage) ~ educ", r"log\(wage\)"),
        ("lwage educ exper", r"write 'lwage ~ educ \+ exper'"),
        ("lwage ~ poly(exper, 2, raw=TRUE)", "write True or False"),
        ("lwage ~ exper/10", r"inside I\(\)"),
        ("lwage ~ L.exper", "no time-series operators"),
        ("lwage ~ exp10(city)", r"write I\(10\*\*x\)"),
        ("lwage ~ lag(exper)", "undefined|depends on other rows"),
        ("lwage ~ I(exper.diff())", "depends on other rows"),
        ("lwage ~ `ex per`", "no column 'ex per'"),
        ("lwage ~ I(labelled**2)", "'labelled' is a factor.*labels=False"),
        ("lwage ~ center(labelled)", "'labelled' is a factor.*labels=False"),
        ("lwage ~ s(labelled)", "'labelled' is a factor.*labels=False"),
        ("labelled ~ educ", "'labelled' is a factor.*labels=False"),
    ],
)
def test_messages_name_the_cause(mroz, formula, message):
    labelled = pd.Categorical.from_codes(mroz.kidsge6.clip(0, 2), ["none", "one", "more"], ordered=True)
    with pytest.raises(ValueError, match=message) as caught:
        hz.Heckman(RULE, formula, mroz.assign(labelled=labelled))
    assert "_heckzoo" not in str(caught.value)


def test_a_users_own_function_may_have_a_foreign_name(mroz):
    ln = np.log  # noqa: F841
    assert len(hz.Heckman(RULE, "lwage ~ ln(age)", mroz).estimate().summary().loc["outcome"]) == 2


def test_rows_outside_the_bins_are_dropped(mroz):
    with pytest.warns(hz.DataWarning, match=r"dropped 39 of 753 rows.*pd.cut\(exper.*\(39\)"):
        fit = hz.Heckman(RULE, "lwage ~ C(pd.cut(exper, [0, 5, 15, 25]))", mroz).estimate("two-step")
    np.testing.assert_allclose(fit.summary().estimate["outcome"].iloc[1:], [0.338, 0.442], atol=1e-3)
    with pytest.warns(hz.DataWarning, match="2 of 3 rows lack"):
        predicted = fit.predict(pd.DataFrame({"exper": [0, 10, 40]}))
    assert predicted.estimate.isna().tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("formula", "kept"),
    [
        ("lwage ~ pd.cut(exper, [2, 10, 50])", "exper > 2"),
        ("lwage ~ educ:C(pd.cut(exper, [2, 10, 50]))", "exper > 2"),
        ("lwage ~ sqrt(exper - 3)", "exper >= 3"),
        ("lwage ~ center(sqrt(exper - 3))", "exper >= 3"),
        ("lwage ~ I(sqrt(exper - 3) > 2)", "exper >= 3"),
        ("lwage ~ s(sqrt(exper - 3))", "exper >= 3"),
        ("lwage ~ C(kidsge6.map({0: 'none', 1: 'one'}))", "kidsge6 < 2"),
        ("lwage ~ C(kidsge6, levels=[1, 0])", "kidsge6 < 2"),
        ("sqrt(wage - 1) ~ educ", "wage >= 1"),
    ],
)
def test_a_row_whose_computed_value_is_missing_is_dropped(mroz, formula, kept):
    rest = mroz.query(f"inlf == 0 or {kept}")
    with pytest.warns(hz.DataWarning, match=f"dropped {len(mroz) - len(rest)} of 753") as caught:
        model = hz.Heckman(RULE, formula, mroz)
    assert len(caught) == 1
    np.testing.assert_array_equal(model.kwargs["x"], hz.Heckman(RULE, formula, rest).kwargs["x"])


def test_a_function_that_mends_a_gap_drops_no_row(mroz):
    assert hz.Heckman(RULE, "lwage ~ np.where(exper > 3, sqrt(exper - 3), 0)", mroz).n_obs == 753


def test_a_missing_computed_selection_response_drops_the_row(mroz):
    with pytest.warns(hz.DataWarning, match=f"dropped {(mroz.age < 35).sum()} of"):
        hz.Heckman("sqrt(age - 35) > 3 ~ kidslt6", "educ ~ exper", mroz)


@pytest.mark.parametrize("term", ["bs(age, df=1500)", "cr(age, 1500)", "poly(age, 1500)", "wide(age)"])
def test_the_limit_on_columns_holds_for_transforms(mroz, term):
    def wide(values):
        return np.add.outer(values.to_numpy(), np.arange(1500))

    with pytest.raises(hz.DataError, match="has 1,501 columns, and the limit is 1,200"):
        hz.Heckman(f"inlf ~ {term}", "lwage ~ educ", mroz)


@pytest.mark.parametrize(("term", "level"), [("g", "a"), ("C(g, contr.sum)", "a"), ("g", "z")])
def test_a_level_that_is_always_selected_is_named(mroz, term, level):
    data = mroz.assign(g=np.where(mroz.index < 20, level, np.where(mroz.city, "b", "c")))
    with pytest.warns(hz.FitWarning, match=f" = {level}' predicts selection perfectly") as caught:
        hz.Heckman(f"{RULE} + {term}", "lwage ~ educ", data).estimate()
    assert "[T." not in str(caught[0].message).split(" predicts")[0]


def test_an_empty_cell_of_two_selection_rules_is_named(mroz):
    pairs = [(RULE, "lwage ~ educ"), ("full ~ educ + age + kidslt6", "hours ~ educ")]
    with pytest.warns(hz.DataWarning, match="no row has 'inlf' = 0 and 'full' = 1; this empty cell"):
        hz.Multivariate(pairs, mroz.assign(full=mroz.hours > 1500))


def test_codes_in_text_are_not_taken_for_numbers_without_a_word(mroz):
    data = mroz.assign(icd=np.array(["250.1", "250.10", "0389", "389"])[mroz.index % 4])
    assert len(outcome(data, "C(icd)")) == 4
    with pytest.warns(hz.DataWarning, match=r"looks like codes, such as '250.1', '250.10'.*C\(icd\)"):
        hz.Heckman(RULE, "lwage ~ icd", data)


def test_a_level_in_a_formula_may_hold_any_character(mroz):
    data = mroz.assign(g=np.where(mroz.city, "(0, 5]", "a`b"))
    with quietly():
        assert outcome(data, "C(g, contr.treatment('(0, 5]'))").index[1].endswith("[T.a`b]")
        assert outcome(data, 'I(g == "a`b")').index[1] == "I(g == 'a`b')"
