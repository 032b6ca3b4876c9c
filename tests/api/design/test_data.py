import numpy as np
import pandas as pd
import pytest

import heckzoo as hz

SELECTION, OUTCOME = "inlf ~ educ + age + kidslt6", "lwage ~ educ + exper"


def estimates(data, selection=SELECTION, outcome=OUTCOME):
    return hz.Heckman(selection, outcome, data).estimate().summary().estimate.to_numpy()


@pytest.mark.parametrize(
    "left",
    [
        "flag",
        "word",
        "category",
        "nullable",
        "hours > 0",
        "I(hours > 0)",
        "lwage > -9",
        "wage.notna()",
        "`in force`",
        "",
    ],
)
def test_forms_of_the_selection_response(mroz, left):
    word = mroz.inlf.map({1: " Yes", 0: "NO"})
    data = mroz.assign(
        flag=mroz.inlf == 1, word=word, category=word.astype("category"), nullable=mroz.inlf.astype("boolean")
    )
    data["in force"] = mroz.inlf
    np.testing.assert_array_equal(estimates(data, f"{left} ~ educ + age + kidslt6"), estimates(mroz))


@pytest.mark.parametrize("junk", [np.nan, 0, -999, -np.inf, "."])
def test_unselected_rows_may_hold_anything(mroz, junk):
    data = mroz.copy()
    for name in ("lwage", "exper"):
        data[name] = data[name].astype(object if junk == "." else float).mask(data.inlf == 0, junk)
    clean, dirty = (hz.Heckman(SELECTION, OUTCOME, table) for table in (mroz, data))
    for name in "wxy":
        np.testing.assert_array_equal(dirty.kwargs[name], clean.kwargs[name])


def test_log_of_zero_in_unselected_rows(mroz):
    np.testing.assert_allclose(
        estimates(mroz.fillna(0), outcome="np.log(wage) ~ educ + exper"), estimates(mroz), rtol=1e-5
    )


def test_a_level_seen_only_in_unselected_rows_is_left_out(mroz):
    data = mroz.assign(
        job=pd.Categorical(np.where(mroz.inlf == 0, "none", np.where(mroz.city, "city", "farm")))
    )
    assert list(hz.Heckman(SELECTION, "lwage ~ job", data).estimate().summary().loc["outcome"].index) == [
        "Intercept",
        "job[T.farm]",
    ]


def test_rows_that_lack_a_needed_value_are_dropped_with_one_warning(mroz):
    data = mroz.astype(float)
    data.loc[[0, 1, 700], "age"] = data.loc[[1, 2, 701], "exper"] = data.loc[702, "inlf"] = data.loc[
        3, "lwage"
    ] = np.nan
    before = data.copy()
    with pytest.warns(hz.DataWarning) as caught:
        found = estimates(data)
    assert [str(w.message) for w in caught if w.category is hz.DataWarning] == [
        "dropped 6 of 753 rows that lack a value they need: 'inlf' (1), 'age' (3), 'lwage' (1), 'exper' (2)"
    ]
    assert caught[0].filename == __file__
    np.testing.assert_array_equal(found, estimates(mroz.drop([0, 1, 2, 3, 700, 702])))
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize("seed", range(4))
def test_order_index_and_dtypes_do_not_matter(mroz, seed):
    rng = np.random.default_rng(seed)
    data = mroz.sample(frac=1, random_state=seed).set_axis(rng.integers(0, 5, 753))
    data = data.astype(
        dict(
            zip(
                ["educ", "age", "exper", "kidslt6"],
                rng.permutation(["int8", "Int64", "str", "Float32"]),
                strict=True,
            )
        )
    )
    formulas = "inlf ~ educ + I(age**2) + C(kidslt6 > 0)", "lwage ~ center(educ) + I(exper**2)"
    np.testing.assert_allclose(estimates(data, *formulas), estimates(mroz, *formulas), rtol=1e-5)


def test_formulas_see_the_callers_functions_and_constants(mroz):
    def decades(years):
        return years / 10

    limit = 40
    model = hz.Heckman("inlf ~ decades(age) + I(age > limit)", OUTCOME, mroz)
    np.testing.assert_array_equal(model.kwargs["w"][:, 2] > 0, mroz.age > limit)


def test_a_dot_stands_for_the_other_columns_and_never_runs_their_names(mroz):
    data = mroz[["inlf", "lwage", "educ"]].assign(**{"print(1/0)": mroz.age})
    assert list(hz.Heckman("inlf ~ .", "lwage ~ educ", data).estimate().summary().loc["selection"].index) == [
        "Intercept",
        "educ",
        "print(1/0)",
    ]


def cell(name, value, row=5):
    return lambda d: d.assign(
        **{name: d[name].astype(object if isinstance(value, str) else float).mask(d.index == row, value)}
    )


@pytest.mark.parametrize(
    ("change", "selection", "outcome", "message"),
    [
        (None, "inlf ~ eduk", OUTCOME, "no column 'eduk'; did you mean 'educ'"),
        (None, SELECTION, "log(wages) ~ educ", "no column 'wages'"),
        (cell("age", "forty"), SELECTION, OUTCOME, "'age' holds numbers, but also text: 'forty' in row 5"),
        (cell("lwage", "n/a"), SELECTION, OUTCOME, "'lwage' must be a number.*'n/a' in row 5"),
        (cell("age", np.inf), SELECTION, OUTCOME, "'age' is infinite"),
        (cell("lwage", -np.inf), SELECTION, OUTCOME, "'lwage' is infinite"),
        (None, SELECTION, "lwage ~ log(exper)", r"'log\(exper\)' is infinite"),
        (lambda d: d.fillna(0), "~ educ + age", "log(wage) ~ educ", "'~ educ|presence of 'wage' is constant"),
        (
            lambda d: d.assign(both=d.age + d.educ),
            SELECTION + " + both",
            OUTCOME,
            "'both' is collinear with 'educ', 'age'",
        ),
        (lambda d: d.assign(one=3), SELECTION + " + one", OUTCOME, "'one' is constant"),
        (None, SELECTION, "lwage ~ inlf", "'inlf' is constant among the selected rows"),
        (lambda d: d.assign(inlf=1, lwage=d.age), SELECTION, OUTCOME, "'inlf' is constant"),
        (cell("inlf", 2), SELECTION, OUTCOME, "'inlf' must be 0/1.*3 values"),
        (lambda d: d.assign(inlf=d.inlf + 1), SELECTION, OUTCOME, "'inlf' must be 0/1"),
        (lambda d: d.iloc[426:], SELECTION, OUTCOME, "'lwage' has 2 selected rows, too few for 3"),
        (
            lambda d: d.assign(id=[f"p{i}" for i in d.index]),
            SELECTION + " + id",
            OUTCOME,
            "'id' would be a factor with 753 levels",
        ),
        (lambda d: d.assign(age=pd.Timestamp(0)), SELECTION, OUTCOME, "'age' holds datetime"),
        (lambda d: pd.concat([d, d.age], axis=1), SELECTION, OUTCOME, "2 columns named 'age'"),
        (lambda d: d.assign(age=np.nan), SELECTION, OUTCOME, r"every row lacks.*'age' \(753\)"),
        (lambda d: d.iloc[:0], SELECTION, OUTCOME, "no rows"),
    ],
)
def test_bad_data_names_the_column(mroz, change, selection, outcome, message):
    with pytest.raises(hz.DataError, match=message):
        hz.Heckman(selection, outcome, change(mroz) if change else mroz)


@pytest.mark.parametrize(
    "outcome",
    [
        "lwage",
        "lwage ~",
        "~ educ",
        "lwage ~ educ +* age",
        "lwage ~ educ | age",
        "lwage ~ 0",
        "lwage ~ f(educ)",
    ],
)
def test_bad_formulas(mroz, outcome):
    with pytest.raises(ValueError, match="formula"):
        hz.Heckman(SELECTION, outcome, mroz)


def test_warnings_about_the_design(mroz):
    with pytest.warns(hz.DataWarning, match="no exclusion restriction"):
        hz.Heckman("inlf ~ educ + I(educ**2)", OUTCOME, mroz)
    with pytest.warns(hz.DataWarning, match="'city' is 0/1"):
        hz.TwoPart(SELECTION, "city ~ educ", mroz)


def test_datasets():
    assert [len(load()) for load in (hz.datasets.mroz, hz.datasets.rand_hie, hz.datasets.tobacco)] == [
        753,
        5574,
        2724,
    ]
