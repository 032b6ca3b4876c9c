"""An ordered selection rule, and two rules."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import heckzoo as hz
from heckzoo._cli import main
from support.data import quietly, simulate_regimes
from support.exactness import limit

ORDERED = {"selection_kind": "ordered"}
LEVEL, FIRST, SECOND = "level ~ x + z", "found ~ x + z", "willing ~ x + w"


def table(rows=900):
    rng = np.random.default_rng(0)
    x, z, w, u, v, rest = rng.standard_normal((6, rows))
    level = np.digitize(0.6 + 0.4 * x + z + u, [0, 1])
    latent = 0.5 * x + 0.5 * u + 0.3 * v + 0.8 * rest
    found, willing = level > 0, 0.5 - 0.3 * x + w + 0.4 * u + 0.9 * v > 0
    columns = {"x": x, "z": z, "w": w, "level": level, "found": 1 * found, "willing": 1 * willing}
    return pd.DataFrame(columns).assign(
        y=np.where(found, latent + 0.4 * level, np.nan),
        answer=np.where(found & willing, latent, np.nan),
        latent=latent,
    )


DATA = table()


def test_two_levels_give_the_switching_regression():
    data = simulate_regimes(600, 0)
    binary, ordered = (hz.Switching("d ~ x + z", "y ~ x", data, **own).estimate() for own in ({}, ORDERED))
    assert ordered.loglik == pytest.approx(binary.loglik, abs=1e-8)
    for call in (
        lambda fit: fit.summary(),
        lambda fit: fit.treatment_effects(),
        lambda fit: fit.marginal_treatment_effect([0.2, 0.9]),
        lambda fit: fit.predict(data[:5], "unconditional", equation="outcome0"),
    ):
        pd.testing.assert_frame_equal(call(ordered).iloc[:, :4], call(binary).iloc[:, :4], rtol=1e-4)


@pytest.fixture(scope="module")
def switching():
    labels = pd.Categorical.from_codes(DATA.level, ["none", "part", "full"], ordered=True)
    return hz.Switching(LEVEL, "y ~ x", DATA.assign(level=labels, y=DATA.y.fillna(0)), **ORDERED).estimate()


def test_the_effects_of_a_move_have_their_closed_forms(switching):
    p = switching.summary().estimate
    index = p["selection"].Intercept + DATA[["x", "z"]] @ p["selection"][1:3]
    cuts = np.array([-np.inf, 0, p["selection", "cut[2]"], np.inf])
    low, high = cuts[DATA.level] - index, cuts[DATA.level + 1] - index
    error = (norm.pdf(low) - norm.pdf(high)) / (norm.cdf(high) - norm.cdf(low))
    change, e = p["outcome2"] - p["outcome1"], p["errors"]
    gain = change.Intercept + change.x * DATA.x
    own = gain + (e.rho2 * e.sigma2 - e.rho1 * e.sigma1) * error
    expected = np.array([gain.mean(), own[DATA.level == 2].mean(), own[DATA.level == 1].mean()])
    np.testing.assert_allclose(switching.treatment_effects().estimate, expected)
    np.testing.assert_allclose(
        switching.treatment_effects(between=("full", "part")).estimate, -expected[[0, 2, 1]]
    )
    chances = [
        switching.predict(kind="probability", category=level).estimate for level in ("none", 1, "full")
    ]
    np.testing.assert_allclose(chances, np.diff(norm.cdf(cuts[:, None] - index.to_numpy()), axis=0))
    np.testing.assert_allclose(switching.predict(kind="probability").estimate, 1 - chances[0])
    assert hz.plots.marginal_treatment_effect(switching).has_data()
    with pytest.raises(ValueError, match="two levels in which the outcome is seen"):
        switching.treatment_effects(between=(0, 1))


def test_equations_are_named_by_the_datas_numbers():
    model = hz.Switching(LEVEL, ["y ~ x", "y ~ 1"], DATA.assign(level=DATA.level + 1), seen=[3, 2], **ORDERED)
    assert [(own.name, own.used.sum()) for own in model.entry.designs[1:]] == [
        (f"outcome{k + 1}", (DATA.level == k).sum()) for k in (1, 2)
    ]


def test_a_shared_equation_moves_by_its_coefficients():
    fit = hz.Treatment(LEVEL, "latent ~ C(level) + x", DATA, **ORDERED).estimate()
    steps = np.diff([0, *fit.summary().estimate["outcome"][1:3]])
    effects = fit.treatment_effects().estimate.unstack()
    assert list(effects.index) == ["0 to 1", "1 to 2"]
    np.testing.assert_allclose(effects, np.tile(steps[:, None], 3))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "response", "errors"),
    [
        ("continuous", "y", hz.Copula("frank")),
        ("binary", "y > 0.8", None),
        ("gamma", "exp(y)", hz.Copula("clayton")),
        ("count", "np.floor(exp(y))", None),
        ("negbin", "np.floor(exp(y))", None),
    ],
)
def test_other_margins_and_copulas_match_simulation_in_the_middle_level(kind, response, errors):
    with quietly():
        fit = hz.Switching(
            LEVEL, f"{response} ~ x", DATA, kind=kind, errors=errors, sigma=None, **ORDERED
        ).estimate()
    assert fit.converged
    rows = DATA[:2]
    simulated = fit.simulate(rows.loc[rows.index.repeat(200)], draws=400)
    means = simulated[response].where(simulated.level == 1).groupby(level=["draw", "row"]).mean().unstack()
    found = fit.predict(rows, "conditional", equation="outcome1").estimate
    assert ((found - means.mean()).abs() < limit(400) * means.sem()).all()


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (DATA.assign(level=DATA.level.replace(2, 3)), {}, "no rows in category '2'"),
        (DATA.assign(z=DATA.z.where(DATA.level != 0)), {}, r"level '0' of 'level' is empty \(dropped"),
        (DATA, {"seen": [2]}, "rows have an outcome in a level that seen leaves out"),
        (DATA, {"seen": [1, 5]}, "seen names 5, but the rule's levels are '0', '1', '2'"),
        (DATA, {"seen": 2}, "seen must be a list"),
        (DATA.assign(level=DATA.level.map(dict(enumerate("abc")))), {}, "have no order"),
        (DATA, {"errors": hz.StudentT()}, "an ordered rule has a normal error"),
        (DATA, {"selection_kind": "binary", "seen": [1]}, "seen names levels of"),
    ],
)
def test_a_bad_ordered_rule_names_its_cause(data, options, cause):
    with pytest.raises(ValueError, match=cause):
        hz.Switching(LEVEL, "y ~ x", data, **ORDERED | options)


UNASKED = DATA.assign(willing=DATA.willing.where(DATA.found > 0), w=DATA.w.where(DATA.found > 0))


def test_a_sequential_rule_ignores_those_who_were_not_asked():
    fits = [
        hz.Heckman([FIRST, second], "answer ~ x", data, sequential=True).estimate()
        for second, data in ((SECOND, DATA), (SECOND, UNASKED), ("~ x + w", UNASKED))
    ]
    assert len({(fit.n_obs, round(fit.loglik, 5)) for fit in fits}) == 1
    first, both = (
        fits[0].predict(kind="probability", equation=name).estimate for name in ("selection1", None)
    )
    second = fits[0].predict(kind="conditional", equation="selection2").estimate
    np.testing.assert_allclose(first * second, both)
    np.testing.assert_allclose(first, fits[0].predict(equation="selection1").estimate)


@pytest.mark.parametrize(
    ("rules", "data", "options", "cause"),
    [
        (
            [FIRST, SECOND],
            DATA.assign(willing=DATA.willing * DATA.found),
            {},
            "found = 0 and willing = 1.*sequential=True",
        ),
        ([FIRST, SECOND], UNASKED, {}, "say sequential=True"),
        ([FIRST, SECOND], DATA.assign(willing=1), {"sequential": True}, "selection by 'willing' is constant"),
        ([FIRST, SECOND + " + found"], DATA, {}, "'found' is a response"),
        ([FIRST, FIRST], DATA, {}, "both rules have the response"),
        (["~ x + z", SECOND], DATA, {}, "needs a response"),
        ([FIRST, SECOND, FIRST], DATA, {}, "one formula or a list of two"),
        (FIRST, DATA, {"sequential": True}, "sequential is for two rules"),
        ([FIRST, SECOND], DATA, {"kind": "binary"}, "two rules take a continuous outcome"),
    ],
)
def test_two_bad_rules_name_their_cause(rules, data, options, cause):
    with pytest.raises(ValueError, match=cause):
        hz.Heckman(rules, "answer ~ x", data, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "row"),
    [
        (["--selection", FIRST, "--selection", SECOND, "--outcome", "answer ~ x", "--sequential"], "rho12"),
        (
            ["--selection", LEVEL, "--outcome", "y ~ x", "--selection-kind", "ordered", "--seen", "1", "2"],
            "rho2",
        ),
        (
            ["--selection", LEVEL, "--outcome", "y ~ x", "--selection-kind", "ordered", "--model", "heckman"],
            "cut[2]",
        ),
    ],
)
def test_the_command_line(options, row, tmp_path):
    DATA.to_csv(tmp_path / "data.csv", index=False)
    assert main(["fit", str(tmp_path / "data.csv"), *options, "--method", "ml", "--out", str(tmp_path)]) == 0
    assert row in set(pd.read_csv(tmp_path / "summary.csv").term)
    assert "conditional" in set(pd.read_csv(tmp_path / "effects.csv").kind)
