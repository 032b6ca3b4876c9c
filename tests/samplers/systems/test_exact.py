"""The exactness checks for the kernels of System and Multivariate."""

import jax
import numpy as np
import pytest
from numpyro.infer import MCMC

import heckzoo as hz
from heckzoo._results.arviz_versions import arviz
from heckzoo.numerics import draws
from heckzoo.samplers import AugmentedOmegaGibbs, BlockedGibbs, CollapsedOmegaGibbs, LaplaceMetropolis
from heckzoo.samplers.kernel import take_rows
from support import exactness, plans
from support.data import beside, quietly, reference
from support.systems import SYSTEMS

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow
KERNELS = {
    "conjugate": [BlockedGibbs, CollapsedOmegaGibbs, AugmentedOmegaGibbs],
    "ordered": [BlockedGibbs, CollapsedOmegaGibbs],
    "heckprobit": [CollapsedOmegaGibbs, LaplaceMetropolis],
    "treatment": [BlockedGibbs],
    "multivariate": [AugmentedOmegaGibbs, CollapsedOmegaGibbs, LaplaceMetropolis],
}


def gap(name, kernel):
    model = SYSTEMS[name](30)
    kwargs = take_rows(model.kwargs, np.arange(4 if kernel is LaplaceMetropolis else 10))
    return exactness.joint_distribution_gap(
        kernel(model.function),
        kwargs,
        replicates=2000,
        rounds=10,
    )


@slow
@pytest.mark.parametrize(("name", "kernel"), [(name, k) for name in KERNELS for k in KERNELS[name]])
def test_joint_distribution(name, kernel, monkeypatch):
    plans.force(monkeypatch, "HMC")
    assert gap(name, kernel) < 1


@slow
def test_joint_distribution_finds_a_planted_error(monkeypatch):
    right = draws.inverse_wishart_root
    monkeypatch.setattr(draws, "inverse_wishart_root", lambda key, df, scale: right(key, df + 1, scale))
    assert gap("conjugate", CollapsedOmegaGibbs) > 1


@slow
@pytest.mark.parametrize("name", KERNELS)
def test_agreement_with_nuts(name):
    model = SYSTEMS[name](100 if name != "ordered" else 60)
    baseline = exactness.run_nuts(CollapsedOmegaGibbs(model.function), model.kwargs, 700)
    names = [
        site
        for site in ("coefficients", "omega", "cutpoints", "innovations_0", "log_roughness")
        if site in baseline or site.startswith("log")
    ]
    for kernel in KERNELS[name]:
        found = exactness.run(
            kernel(model.function),
            model.kwargs,
            2500 if kernel in (BlockedGibbs, LaplaceMetropolis) else 6000,
        )
        for sites in (found, baseline):
            sites["log_roughness"] = np.log(sites.get("roughness", np.ones((4, 10))))
        assert exactness.disagreement(found, baseline, names) < 1, kernel


def wages(outcome="s(educ) + s(exper)", others="s(age) + s(exper)"):
    data = hz.datasets.mroz().assign(nwinc=lambda d: d.nwifeinc / 10, root_hours=lambda d: d.hours**0.5)
    right = f"kidslt6 + kidsge6 + nwinc + motheduc + fatheduc + huseduc + {others}"
    equations = [hz.Equation(f"lwage ~ {outcome}", selected_only=True), f"educ ~ {right}"]
    return hz.System(
        equations, hz.Equation(f"root_hours ~ {right}", kind="censored"), data, priors=hz.priors.chib_2009()
    )


@slow
@pytest.mark.parametrize(("sampler", "count"), [("auto", 2500), ("gibbs", 30_000)])
def test_table_3(sampler, count):
    fit = wages().sample(sampler, draws=count)
    values = reference("system")
    assert fit.entry.describe() == "System model: 753 rows, 428 selected"
    exactness.assert_matches_reference(fit, values["paper"], means=0.25, sds=None)
    exactness.assert_matches_reference(fit, values["recomputed"], means=0.15, sds=None)

    rounding = 0.0005  # the paper prints three decimals
    paper, recomputed = (beside(fit, values[source]) for source in ("paper", "recomputed"))
    is_heavy_tailed = paper.index.get_level_values("term").str.startswith("tau2")
    # The paper's SDs have Monte Carlo errors of up to 3%, and its first is 9% under the recomputed one.
    for table, share, slack in ((paper, 0.15, rounding), (recomputed, 0.1, 0)):
        allowed = np.where(is_heavy_tailed, 0.2, share) * table.scale + slack
        assert ((table.std_error - table.scale).abs() < allowed).all()
    ends = np.array(list(values["paper_intervals"].values()))
    gaps = np.abs(paper[["lower", "upper"]].to_numpy() - ends) - rounding
    # A heavy tail gives the upper end of a tau^2 a Monte Carlo error of about 0.2 SD in the paper.
    assert (gaps.max(1) < np.where(is_heavy_tailed, 0.8, 0.4) * paper.scale).all()


@slow
@pytest.mark.parametrize(
    ("name", "outcome", "others"),
    [
        ("linear", "educ + exper", "age + exper"),
        ("exper_squared", "educ + exper + expersq", "age + exper + expersq"),
        ("only_educ_smooth", "s(educ) + exper", "age + exper"),
        ("six_smooths", "s(educ) + s(exper)", "s(age) + s(exper)"),
    ],
)
def test_marginal_likelihoods(name, outcome, others):
    """The paper's values for the two models with smooths are not reproduced: see docs/appendix.md."""
    fit = wages(outcome, others).sample(draws=6000 if name == "six_smooths" else None)
    chib, bridge = fit.log_marginal_likelihood(), fit.log_marginal_likelihood("bridge")
    print(name, chib, bridge)
    assert abs(chib.value - bridge.value) < 4 * np.hypot(chib.std_error, bridge.std_error)
    if "smooth" not in name:
        assert chib.value == pytest.approx(reference("system")["log_marginal_likelihood"][name], abs=0.1)


@slow
def test_heckman_with_a_smooth_and_chibs_method_under_binary_selection(mroz):
    with quietly():
        fit = hz.Heckman("inlf ~ educ + kidslt6 + age", "lwage ~ educ + s(kidsge6)", mroz).sample()
        chib, bridge = fit.log_marginal_likelihood(), fit.log_marginal_likelihood("bridge")
    assert list(fit.summary().index[-3:]) == [
        ("outcome", "tau2[s(kidsge6)]"),
        ("errors", "sigma"),
        ("errors", "rho"),
    ]
    assert abs(chib.value - bridge.value) < 4 * np.hypot(chib.std_error, bridge.std_error)


@slow
def test_under_numpyros_mcmc():
    model = SYSTEMS["conjugate"](60)
    mcmc = MCMC(
        CollapsedOmegaGibbs(model.function),
        num_warmup=20,
        num_samples=50,
        num_chains=2,
        chain_method="vectorized",
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0), **model.kwargs)
    likelihood = arviz().from_numpyro(mcmc, log_likelihood=True).log_likelihood["y"]
    assert likelihood.shape == (2, 50, 60)
    assert np.isfinite(likelihood).all()
