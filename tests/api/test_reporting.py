import csv
import io

import numpy as np
import pytest

import heckzoo as hz
from support.data import quietly, simulate

HOSTILE = "=cmd|<b>50%_&"


@pytest.fixture(scope="module")
def fits():
    data = simulate(400, 0.9, 0)
    return {kind.__name__: kind("s ~ x + z", "y ~ x", data).sample() for kind in (hz.TwoPart, hz.Heckman)}


def test_compare(fits):
    with quietly():
        by_loo, by_evidence = hz.compare(fits), hz.compare(fits, "marginal-likelihood")
        assert by_loo.elpd_diff["TwoPart"] == pytest.approx(
            fits["TwoPart"].loo().elpd - fits["Heckman"].loo().elpd
        )
    assert list(by_loo.index) == list(by_evidence.index) == ["Heckman", "TwoPart"]
    assert by_evidence.probability["Heckman"] > 0.99


@pytest.mark.parametrize("change", [lambda d: d[1:], lambda d: d.assign(y=2 * d.y), lambda d: d[::-1]])
def test_compare_refuses_other_rows(fits, change):
    other = hz.Heckman("s ~ x + z", "y ~ x", change(simulate(400, 0.9, 0))).sample()
    with pytest.raises(hz.DataError, match="different rows or responses"):
        hz.compare(fits | {"other": other})


def test_names_stay_text_in_every_format(fits):
    data = simulate(400, 0.9, 0).rename(columns={"x": HOSTILE})
    fit = hz.Heckman("s ~ .", f"y ~ `{HOSTILE}`", data).estimate()
    table = hz.table({"@ml\n": fit, "bayes": fits["Heckman"]})
    assert HOSTILE in str(table)
    assert r"=cmd\textbar{}\textless{}b\textgreater{}50\%\_\&" in table.to_latex()
    assert r"=cmd\|&lt;b&gt;50%\_&amp;" in table.to_markdown()
    assert "<b>" not in table._repr_html_() + fit._repr_html_()
    rows = list(csv.reader(io.StringIO(table.to_csv())))
    assert rows[0][2].startswith("'@ml")
    mine = next(row for row in rows if row[:2] == ["outcome", "'" + HOSTILE] or row[1] == "'" + HOSTILE)
    np.testing.assert_array_equal(np.array(mine[2:4], float), fit.summary().loc["selection", HOSTILE][:2])
    assert len({len(row) for row in rows}) == 1


def test_small_numbers_keep_two_digits():
    data = simulate(400, 0.5, 0)
    fit = hz.Heckman("s ~ x + z", "y ~ x", data.assign(x=data.x * 1e5)).estimate()
    assert f"{fit.summary().estimate['outcome', 'x']:.7f}" in str(hz.table(fit))


def test_extend(fits):
    longer = fits["Heckman"].extend(300)
    old, new = (np.asarray(fit.idata.posterior["rho"]) for fit in (fits["Heckman"], longer))
    np.testing.assert_array_equal(new[:, :1000], old)
    assert new.shape == (4, 1300)
    assert not np.isin(new[:, 1000:], old).any()


@pytest.fixture(scope="module")
def wages():
    data = hz.datasets.mroz().assign(n=lambda d: 1 + d.city, home=lambda d: d.index // 2)
    return hz.Heckman("inlf ~ educ + age + kidslt6", "lwage ~ educ + C(city) + faminc", data)


def cells(table):
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.to_markdown().splitlines()]


def test_the_printed_fit_names_its_responses_weights_and_clusters(wages):
    fit = wages.estimate(weights="n", cluster="home")
    for shown in (str(fit), fit._repr_html_()):
        for line in ("Responses: inlf (selection), lwage (outcome)", "Sampling weights: n", "Clusters: home"):
            assert line in shown
    assert "<table" in fit._repr_html_()


def test_a_table_for_a_paper(wages):
    fits = {"ML": wages.estimate(cov="robust"), "stepwise": wages.estimate("stepwise")}
    table = hz.table(
        fits,
        stars=True,
        intervals=True,
        labels={"outcome": "Log wage", "outcome:educ": "Schooling"},
        equations=["outcome", "effects"],
        terms=["C(city)", "educ"],
        effects="conditional",
    )
    row = fits["ML"].summary().loc["outcome", "educ"]
    effect = fits["ML"].marginal_effects("conditional").estimate["educ"]
    found = cells(table)
    assert (found[2][0], found[2][3], found[3][3]) == ("Log wage", "", "")  # stepwise left the city out
    assert 0.01 < row.p_value < 0.05
    assert found[4][1:3] == ["Schooling", f"{row.estimate:.3f}\\*\\*"]
    assert found[5][2] == f"\\[{row.lower:.4f}, {row.upper:.3f}\\]"
    assert found[6][:3] == ["effects", "educ", f"{effect:.3f}\\*\\*\\*"]
    assert ["", "selected", "428", "428"] in found
    assert ["", "standard errors", "robust", "Hessian"] in found
    assert "ML p_value" in table.to_csv()


@pytest.mark.parametrize("options", [{"terms": ["edu"]}, {"equations": ["wage"]}, {"labels": {"edu": "x"}}])
def test_a_name_that_the_table_lacks_is_refused(wages, options):
    with pytest.raises(ValueError, match="which the table does not have"):
        hz.table(wages.estimate(), **options)


def test_terms_of_very_different_size_can_all_be_read(wages):
    fit = wages.estimate()
    ax = hz.plots.coefficients(fit)
    drawn = ax.lines[0].get_xdata()
    factor = float(ax.get_yticklabels()[2].get_text().split()[-1].rstrip(")"))
    assert drawn[2] * factor == pytest.approx(fit.summary().estimate["outcome", "faminc"])
    assert abs(drawn[2]) > abs(drawn).max() / 15


def test_residuals_show_when_errors_are_not_normal():
    def share_outside(data):
        ax = hz.plots.error_density(hz.Heckman("s ~ x + z", "y ~ x", data).estimate("two-step"))
        heights, edges, _ = ax.patches[0].get_data()
        points = np.column_stack([(edges[:-1] + edges[1:]) / 2, heights])[heights > 0.05][1:-1]
        return 1 - ax.collections[0].get_paths()[0].contains_points(points).mean()

    data = simulate(2000, 0.5, 0)
    assert share_outside(data) < 0.2
    assert share_outside(data.assign(y=data.y + 4 * (data.index % 2))) > 0.5
