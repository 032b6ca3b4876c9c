"""A labelled column means in a model what its codes mean, or the user is told."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import heckzoo as hz
from support.data import quietly, simulate

RULE = "s ~ x + z"
ENDS = [-np.inf, 0.5, 1.5, 2.5, np.inf]
GRADES = ["NIU", "poor", "fair", "good", "excellent"]


@pytest.fixture(scope="module")
def data():
    table = simulate(400, 0.4, 0)
    return table.assign(
        s=1 * table.s,
        grade=table.s * (1 + np.digitize(table.y, ENDS[1:-1])),
        race=np.resize([1, 2, 3], 400),
    )


@pytest.fixture
def labelled(tmp_path):
    def through_a_file(table, labels, **options):
        pyreadstat.write_dta(table, str(tmp_path / "data.dta"), variable_value_labels=labels)
        return hz.read_table(tmp_path / "data.dta", **options)

    return through_a_file


def assert_same_model(first, second):
    for name in ("w", "x", "y"):
        np.testing.assert_array_equal(first.kwargs.get(name), second.kwargs.get(name))


@pytest.mark.parametrize("labels", [{1: "No", 2: "Yes"}, {1: "Yes", 2: "No"}, {0: "yes", 1: "no"}])
def test_recoding_yes_and_no_is_announced(labelled, labels):
    table = pd.DataFrame({"insured": list(labels)})
    with pytest.warns(hz.DataWarning, match="'insured' now has 1 for yes and 0 for no.*labels=False"):
        found = labelled(table, {"insured": labels})
    assert found.insured.tolist() == [label.lower() == "yes" for label in labels.values()]


def is_black(race):
    return race == 2


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ I((race == 2) | (z > 1))",
        "y ~ I((2 != race) & (z > 1))",
        "y ~ I(race.isin([2, 3]) + z)",
        "y ~ np.where(np.isin(race, (2, 3)), x, z)",
        "y ~ I(race.eq(2) + z)",
        "y ~ I(race.astype(str).map({2: 1}).fillna(z))",
        "y ~ I(is_black(race) | (z > 1))",
        "y * (race != 2) ~ x",
    ],
)
def test_comparing_labels_with_codes_is_refused(data, labelled, formula):
    table = labelled(data, {"race": {1: "white", 2: "black", 3: "other"}})
    with pytest.raises(hz.DataError, match=r"compares .* with 2.*has the values.*labels=False"):
        hz.Heckman(RULE, formula, table)


def test_other_comparisons_that_cannot_hold(data):
    table = data.assign(race=data.race.map({1: "white", 2: "black", 3: "other"}), code=data.race.astype(str))
    for formula in ("y ~ I((s == 'Yes') | (z > 1))", "y ~ I((code == '2') | (z > 1))"):
        with pytest.raises(hz.DataError, match="holds numbers"):
            hz.Heckman(RULE, formula, table)
    with pytest.raises(hz.DataError, match="compares 'race' with 2"):
        hz.Heckman("(race == 2) | (s == 1) ~ x + z", "y ~ race", table)
    for condition in ("race.isin(['white', 'Black'])", "(race.str.lower() == 'Black') | (z > 1)"):
        with pytest.warns(hz.DataWarning, match="with 'Black', which no row has"):
            hz.Heckman(RULE, f"y ~ I({condition})", table)
    table["race"] = table.race.where(table.s == 1, "NIU")
    assert hz.Heckman(RULE, "y ~ I(race.isin(['white', 'NIU']))", table).n_obs == 400


def test_responses_follow_their_codes_after_a_merge(data, labelled, tmp_path):
    coded = data.assign(id=range(400), ill=np.where(data.s, data.grade < 2, 9))
    labels = {"grade": dict(enumerate([*GRADES, "superb"])), "ill": {0: "well", 1: "ill", 9: "NIU"}}
    table = labelled(coded, labels).merge(coded[["id"]]).rename(columns={"grade": "health"})
    coded = coded.rename(columns={"grade": "health"})
    for response, options in [
        ("health", {"kind": "interval", "boundaries": [*ENDS[:-1], 9, np.inf]}),
        ("health", {"kind": "ordered"}),
        ("ill", {"kind": "binary"}),
    ]:
        assert_same_model(*(hz.Heckman(RULE, f"{response} ~ x", each, **options) for each in (table, coded)))


def test_a_category_by_its_label(data, labelled):
    fit = hz.Heckman(
        RULE, "grade ~ x", labelled(data, {"grade": dict(enumerate(GRADES))}), kind="ordered"
    ).estimate()
    pd.testing.assert_frame_equal(fit.predict(category="good"), fit.predict(category=2))
    with pytest.raises(ValueError, match="category must be one of 'poor', 'fair', 'good', 'excellent'"):
        fit.predict(category="NIU")


def test_a_gap_in_the_codes_warns(data, labelled):
    labels = {"grade": {**dict(enumerate(GRADES[:-1])), 9: "don't know"}}
    table = labelled(data.replace({"grade": {4: 9}}), labels)
    with pytest.warns(hz.DataWarning, match="jump from 3 = 'good' to 9 = "):
        hz.Heckman(RULE, "grade ~ x", table, kind="ordered")
    with pytest.warns(hz.DataWarning, match="do not run from 1 to 4"):
        hz.Heckman(RULE, "grade ~ x", table, kind="interval", boundaries=ENDS)
    with pytest.raises(hz.DataError, match="whose code 9 is outside"):
        hz.Heckman(RULE, "grade ~ x", table, kind="interval", boundaries=[*ENDS[:-1], 9, np.inf])


def test_a_level_of_the_unselected_in_a_plain_factor(data):
    table = data.assign(grade=pd.Categorical.from_codes(data.grade, GRADES, ordered=True))
    for options in ({"kind": "ordered"}, {"kind": "interval", "boundaries": ENDS}):
        assert_same_model(*(hz.Heckman(RULE, "grade ~ x", each, **options) for each in (table, data)))
    with pytest.warns(hz.DataWarning, match="'NIU' counts as an interval"):
        hz.Heckman(RULE, "grade ~ x", table, kind="interval", boundaries=[*ENDS[:-1], 9, np.inf])


def test_brackets_have_their_own_ends(data):
    def model(column, boundaries):
        return hz.Heckman(
            RULE, "grade ~ x", data.assign(grade=column), kind="interval", boundaries=boundaries
        )

    cut = pd.cut(data.y, ENDS)
    as_in_r = cut.cat.rename_categories(
        ["(-Inf,0.5]", "(0.5,1.5]", "(1.5,2.5]", "(2.5, Inf]"]
    ).cat.as_unordered()
    for column in (cut, as_in_r):
        assert_same_model(model(column, None), model(data.grade, ENDS))
        for wrong in ([-np.inf, 0, 2, 5, np.inf], np.add(ENDS, 1), np.multiply(ENDS, 2)):
            with pytest.raises(hz.DataError, match="the boundaries contradict the brackets"):
                model(column, wrong)
    for other_scale in (np.multiply(ENDS, 1000), [-np.inf, *np.log(ENDS[1:])]):
        assert_same_model(model(cut, other_scale), model(data.grade, other_scale))


def test_generated_labelled_files_give_the_fit_of_their_codes_or_say_so(data, labelled):
    rng = np.random.default_rng(0)
    words = [["no", "yes"], ["yes", "no"], ["0", "10", "20", "30"], GRADES[1:]]
    silent = 0
    for _ in range(250):
        names = words[rng.integers(len(words))]
        codes = rng.choice([0, 1, 1]) + np.arange(len(names))
        codes[-1] += rng.choice([0, 0, 0, 5])
        column = codes[np.maximum(data.grade - 1, 0) % len(codes)]
        labels = dict(zip(codes.tolist(), names, strict=True))
        if rng.random() < 0.5:
            other = int(rng.choice([-1, 99, codes[0] - 1]))
            column = np.where(data.s, column, other)
            labels[other] = "NIU"
        if rng.random() < 0.1:
            del labels[codes[0]]
        formula, options = [
            ("y ~ C(v)", {}),
            (f"y ~ I((v == {codes[1]}) + z)", {}),
            ("v ~ x", {}),
            ("v ~ x", {"kind": "binary" if len(codes) == 2 else "ordered"}),
            ("v ~ x", {"kind": "interval", "boundaries": ENDS}),
            ("v ~ x", {"kind": "interval", "boundaries": [*ENDS[:-1], 9, np.inf]}),
        ][rng.integers(6)]
        coded = data.assign(v=column)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", hz.DataWarning)
                model = hz.Heckman(RULE, formula, labelled(coded, {"v": labels}), **options)
        except (hz.DataWarning, hz.DataError):
            continue
        silent += 1
        if (
            options.get("kind") == "binary" and codes.max() > 1
        ):  # the codes are refused, and the words are clear
            coded["v"] = coded.v.map(labels) == "yes"
        with quietly():
            assert_same_model(model, hz.Heckman(RULE, formula, coded, **options))
    assert silent > 25


def test_a_wide_file_warns_once(labelled):
    table = pd.DataFrame({f"q{k}": [1, 2, 9 - k % 2] for k in range(300)} | {"insured": [1, 2, 2]})
    labels = {name: {9: "no answer", 8: "refused"} for name in table} | {"insured": {1: "No", 2: "Yes"}}
    with pytest.warns(hz.DataWarning) as caught:
        labelled(table, labels)
    (message,) = [str(each.message) for each in caught]
    assert len(message) < 1200
    for part in ("missing={'q0': 9}", "likewise for 297 more columns: 'q3'", "'insured' now has 1 for yes"):
        assert part in message


def test_one_columns_code_does_not_blank_another_in_silence(labelled):
    table = pd.DataFrame({"answer": [1, 2, 9], "educ": [8, 9, 12]})
    with pytest.warns(hz.DataWarning, match="^column 'educ' lost 1 values to missing"):
        labelled(table, {"answer": {9: "no answer"}}, missing=9)


def test_labelled_weights_get_a_hint(data, labelled):
    model = hz.Heckman(RULE, "y ~ x", labelled(data, {"race": {1: "one", 2: "two", 3: "three"}}))
    with pytest.raises(hz.DataError, match=r"weights column 'race' is a factor.*labels=False"):
        model.estimate(weights="race")


def test_dates_are_no_factor_unless_asked(data, labelled):
    days = [datetime.date(2020, 1, day) for day in data.race]
    for table in (
        labelled(data.assign(day=days), None),
        data.assign(day=[datetime.time(k) for k in data.race]),
    ):
        with pytest.raises(hz.DataError, match="'day' holds dates or times"):
            hz.Heckman(RULE, "y ~ x + day", table)
        assert hz.Heckman(RULE, "y ~ x + C(day)", table).kwargs["x"].shape[1] == 4
    with pytest.warns(hz.DataWarning, match="'day' holds dates as text"):
        hz.Heckman(RULE, "y ~ x + day", data.assign(day=list(map(str, days))))
