"""Simulation-based calibration of "auto" for each model class (Talts et al. 2018).

    python benchmarks/calibration.py [CLASS ...] [--replicates 200] [--folder output/calibration]

Each replicate draws parameters from the prior and data from the model, and ranks the true values among
99 posterior draws. For an exact sampler those ranks are uniform. The log-likelihood is ranked too, which
catches a sampler that ignores the data (Modrak et al. 2023). An interrupted run resumes.
"""

import argparse
import copy
import sys
import warnings
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from numpyro import handlers
from scipy.stats import binom
from synthetic import MODELS

import heckzoo as hz
from heckzoo.priors import InverseWishart, Normal, NormalInverseGamma, Smoothness, SpikeSlab

DRAWS = 99
LEVEL = 0.99  # the chance that an exact sampler keeps every curve of a class wholly inside its band
_POINTS = np.arange(1, DRAWS + 1) / (DRAWS + 1)
_NORMAL, _PAIR, _WISHART = Normal(0.2, 0.6), NormalInverseGamma(3, 2.5, 0.7), InverseWishart(9, 6.0)


class Setting(NamedTuple):
    priors: hz.Priors  # proper, and narrow enough that some rows are nearly always selected
    thin: int
    rows: int = 150


SETTINGS = {
    "heckman": Setting(hz.Priors(coefficients=_NORMAL, covariance=_PAIR), 10),
    "two-part": Setting(hz.Priors(coefficients=_NORMAL, covariance=_PAIR), 10),
    "spike-slab": Setting(
        hz.Priors(
            coefficients=SpikeSlab(spike_scale=0.05, slab_scale=0.8, intercept_scale=0.5), covariance=_PAIR
        ),
        10,
    ),
    "student-t": Setting(hz.Priors(coefficients=_NORMAL, covariance=_PAIR), 6),
    "mixture": Setting(hz.Priors(coefficients=_NORMAL, covariance=InverseWishart(9, [3.0, 4.0])), 8, 100),
    "dirichlet": Setting(hz.Priors(coefficients=_NORMAL, covariance=InverseWishart(9, [3.0, 4.0])), 8, 100),
    "system": Setting(
        hz.Priors(coefficients=_NORMAL, covariance=_WISHART, smoothness=Smoothness(4, 0.1, 2)), 10
    ),
    "binary-system": Setting(
        hz.Priors(coefficients=_NORMAL, covariance=InverseWishart(9, 6.0, concentration=2)), 6
    ),
    "multivariate": Setting(
        hz.Priors(coefficients=_NORMAL, covariance=InverseWishart(9, 6.0, concentration=2)), 6
    ),
    "three-probits": Setting(
        hz.Priors(coefficients=_NORMAL, covariance=InverseWishart(9, 6.0, concentration=2)), 3, 100
    ),
    **dict.fromkeys(
        ["frank", "clayton", "gumbel", "joe"],
        Setting(hz.Priors(coefficients=_NORMAL, sigma=dist.LogNormal(0.0, 0.4)), 6),
    ),
    "varying": Setting(
        hz.Priors(
            coefficients=dict.fromkeys(
                ["selection", "outcome", "log_sigma", "atanh_rho"], dist.Normal(0.1, 0.5)
            )
        ),
        6,
    ),
    **dict.fromkeys(["binary", "ordered"], Setting(hz.Priors(coefficients=_NORMAL), 3, 100)),
    **dict.fromkeys(
        ["interval", "count"], Setting(hz.Priors(coefficients=_NORMAL, covariance=_PAIR), 3, 100)
    ),
    "gamma": Setting(hz.Priors(coefficients=_NORMAL), 3, 100),
    "treatment": Setting(hz.Priors(coefficients=_NORMAL, covariance=_PAIR), 10),
    "switching": Setting(hz.Priors(coefficients=_NORMAL, covariance=_PAIR), 6),
    "switching-t": Setting(hz.Priors(coefficients=_NORMAL, covariance=_PAIR), 4),
    **dict.fromkeys(
        ["treatment-binary", "gamma-selection", "negbin-frank", "hurdle"],
        Setting(hz.Priors(coefficients=_NORMAL), 3, 100),
    ),
    "low-rank-smooth": Setting(hz.Priors(coefficients=_NORMAL, covariance=_PAIR), 3, 100),
    "panel": Setting(
        hz.Priors(
            coefficients=_NORMAL,
            covariance=_PAIR,
            sd_selection=dist.LogNormal(-0.3, 0.3),
            sd_outcome=dist.LogNormal(-0.3, 0.3),
        ),
        2,
        400,
    ),
    "ordered-rule": Setting(hz.Priors(coefficients=_NORMAL, covariance=_PAIR), 3),
    "two-rules": Setting(hz.Priors(coefficients=_NORMAL, sigma=dist.LogNormal(0.0, 0.4)), 3),
}


@cache
def template(name: str) -> Any:
    """The covariates and the prior, which all replicates share."""
    return MODELS[name](SETTINGS[name].rows, SETTINGS[name].priors)


@partial(jax.jit, static_argnums=0)
def _forward(function: Any, key: jax.Array, kwargs: dict[str, Any]) -> dict[str, Any]:
    trace = handlers.trace(handlers.seed(function, key)).get_trace(**kwargs | {"y": None})
    y = trace["y"]
    return {name: site["value"] for name, site in trace.items()} | {
        "loglik": y["fn"].log_prob(y["value"]).sum()
    }


def simulate(name: str, seed: int) -> dict[str, np.ndarray]:
    with jax.enable_x64(True):
        return jax.tree.map(
            np.asarray, _forward(template(name).function, jax.random.key(seed), template(name).kwargs)
        )


def ranks(name: str, truth: dict[str, np.ndarray], seed: int) -> pd.DataFrame:
    model, thin = copy.copy(template(name)), SETTINGS[name].thin
    model.entry = copy.copy(model.entry)
    model.entry.kwargs = model.kwargs | {"y": truth["y"]}
    model.entry.cautions = lambda *_: []  # the checks would only cost time
    fit = model.sample(draws=DRAWS, warmup=200, thin=thin, chains=1, seed=seed)
    layout, sites = model.entry.layout, fit.results.draws.sites
    # The number of clusters is no site of the model function, so it has no true value here.
    true = np.append(layout.flatten({"clusters": np.array(np.nan)} | truth), truth["loglik"])
    draws = np.column_stack([layout.flatten(sites)[0], fit.log_likelihood()[0].sum(1)])
    names = pd.Index([*map(":".join, layout.index), "log-likelihood"], name="quantity")
    return pd.DataFrame({"rank": (draws < true).sum(0), "sampler": fit.sampler}, names)[~np.isnan(true)]


def _smallest_tail(counts: np.ndarray, replicates: int) -> np.ndarray:
    """How far out each curve of cumulative counts gets, as a pointwise binomial tail probability."""
    possible = np.arange(replicates + 1)[:, None]
    tails = np.minimum(binom.cdf(possible, replicates, _POINTS), binom.sf(possible - 1, replicates, _POINTS))
    return tails[counts, np.arange(DRAWS)].min(-1)


class Verdict(NamedTuple):
    curves: pd.DataFrame  # each quantity's empirical distribution function, less the uniform one
    band: np.ndarray
    p_values: pd.Series  # of each whole curve

    @property
    def is_uniform(self) -> bool:
        return bool(
            (self.curves.ge(self.band[0], axis=0) & self.curves.le(self.band[1], axis=0)).all(axis=None)
        )


def judge(table: pd.DataFrame) -> Verdict:
    """Simultaneous bands (Sailynoja, Burkner and Vehtari 2022) for (replicates, quantities) ranks."""
    n, counts = len(table), (table.to_numpy()[..., None] <= np.arange(DRAWS)).sum(0)
    uniform = np.random.default_rng(0).multinomial(n, np.full(DRAWS + 1, 1 / (DRAWS + 1)), 200_000)
    chance = _smallest_tail(uniform.cumsum(1)[:, :-1], n)
    tail = np.quantile(chance, (1 - LEVEL) / table.shape[1])
    band = np.array([binom.ppf(tail, n, _POINTS), binom.isf(tail, n, _POINTS)]) / n - _POINTS
    p_values = pd.Series((chance <= _smallest_tail(counts, n)[:, None]).mean(1), table.columns)
    return Verdict(pd.DataFrame((counts / n - _POINTS).T, _POINTS, table.columns), band, p_values)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("classes", nargs="*", help=", ".join(SETTINGS))
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--folder", type=Path, default=Path("output/calibration"))
    options = parser.parse_args()
    names, passed = options.classes or list(SETTINGS), []
    columns = 2 if len(names) <= 4 else 3
    rows = -(-len(names) // columns)
    figure, axes = plt.subplots(
        rows,
        columns,
        figsize=(10, 0.4 + 2.4 * rows),
        sharex=True,
        sharey=True,
        layout="constrained",
    )
    print("| class | kernel | quantities | smallest p-value | inside the band |\n|---|---|---|---|---|")
    for name, ax in zip(names, axes.flat, strict=False):
        results = hz.study(
            partial(simulate, name),
            partial(ranks, name),
            options.replicates,
            seed=list(SETTINGS).index(name),
            folder=options.folder / name,
        )
        verdict = judge(results["rank"].unstack("quantity"))
        ax.fill_between(_POINTS, *verdict.band, color="0.87")
        ax.plot(verdict.curves, color="C0", alpha=0.6, linewidth=0.8)
        ax.set_title(name)
        passed.append(verdict.is_uniform)
        kernels, p = ", ".join(results["sampler"].unique()), verdict.p_values
        print(
            f"| {name} | `{kernels}` | {len(p)} | {p.min():.3f} | {'yes' if passed[-1] else 'NO'} |",
            flush=True,
        )
    figure.supxlabel("rank of the true value among the draws")
    figure.supylabel("share of ranks below, less the uniform share")
    figure.savefig(options.folder / "calibration.png", dpi=90)
    sys.exit(not all(passed))


if __name__ == "__main__":
    warnings.simplefilter("ignore", hz.FitWarning)  # 99 draws are under the ESS that a fit asks for
    main()
