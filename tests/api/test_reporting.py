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
