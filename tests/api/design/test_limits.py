import numpy as np
import pytest

import heckzoo as hz
from heckzoo import _limits
from heckzoo._results import loo as _loo
from heckzoo._results import predict as _predict
from support.data import simulate


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    return simulate(4000, 0.5, 0).assign(
        id=range(4000), town=rng.integers(0, 300, 4000), job=[f"j{k}" for k in rng.integers(0, 200, 4000)]
    )


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("C(id)", "'id' would be a factor with 4000 levels"),
        ("C(id // 2)", r"'C\(id // 2\)' makes 1,999 of the columns. Is an ID"),
        ("C(town) * job", r"has 60,001 columns, and the limit is 1,200; 'C\(town\):job' makes"),
    ],
)
def test_too_many_columns_are_refused_before_they_are_made(data, terms, message):
    with pytest.raises(hz.DataError, match=message):
        hz.Heckman(f"s ~ z + {terms}", "y ~ x", data)


def test_too_many_rows(data, monkeypatch):
    monkeypatch.setattr(_limits, "MOST_ROWS", 3999)
    with pytest.raises(hz.DataError, match="4,000 rows, and the limit is 3,999"):
        hz.Heckman("s ~ z", "y ~ x", data)


def test_what_the_memory_cannot_hold_is_refused(data, monkeypatch):
    monkeypatch.setattr(_limits, "memory", lambda: 2e7)
    with pytest.raises(hz.DataError, match=r"4,000 rows by the 300 columns.*'C\(town\)' makes"):
        hz.Heckman("s ~ C(town)", "y ~ x", data)
    model = hz.Heckman("s ~ z + x", "y ~ x", data)
    fit = model.sample()
    for call, advice in [
        (lambda: model.sample(draws=10**9), "keep fewer"),
        (lambda: fit.extend(10**9), "keep fewer"),
        (lambda: model.sample(log_likelihood=True), "leave out log_likelihood"),
        (lambda: model.sample(latent=True), "leave out"),
        (fit.log_likelihood, "works in chunks"),
        (lambda: fit.simulate(draws=1000), "fewer draws"),
    ]:
        with pytest.raises(ValueError, match=f"would need about.*{advice}"):
            call()


def test_chunks_change_neither_loo_nor_predictions(monkeypatch):
    fit = hz.Heckman("s ~ z + x", "y ~ x", simulate(301, 0.5, 0)).sample()
    loo, predicted = fit.loo(), fit.predict(kind="conditional")
    for module in (_loo, _predict):
        monkeypatch.setattr(module, "_CELLS", 4000 * 70)
    np.testing.assert_allclose(fit.loo().pointwise, loo.pointwise)
    assert fit.loo().p == pytest.approx(loo.p)
    np.testing.assert_allclose(fit.predict(kind="conditional"), predicted)
