"""The MEPS and RAND applications of Iqbal, Ogundimu and Rubio (2023), with their section 6.3.

MEPS needs the environment variable HECKZOO_DATA; see ``heckzoo.datasets.meps``.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import heckzoo as hz

MEPS = ["age", "female", "educ", "blhisp", "totchr", "ins"]
RAND = [
    "logc",
    "idp",
    "lpi",
    "fmde",
    "physlm",
    "disea",
    "hlthg",
    "hlthf",
    "hlthp",
    "linc",
    "lfam",
    "educdec",
    "xage",
    "female",
    "child",
    "fchild",
    "black",
]


def analyse(name: str, data: pd.DataFrame, responses: tuple[str, str], w: list[str], x: list[str]) -> None:
    formulas = f"{responses[0]} ~ {' + '.join(w)}", f"{responses[1]} ~ {' + '.join(x)}"
    model = hz.Heckman(*formulas, data, priors=hz.priors.iqbal_2023())
    fit = model.sample(draws=2500)
    table = fit.summary()[["pip", "median"]]
    for method in ("stepwise", "adaptive-lasso"):
        table[method] = model.estimate(method).summary()["estimate"]
    print(f"\n{name}\n{table.round(3).to_string()}\n{fit.top_models(5).drop(columns='terms')}")
    print(
        f"{len(fit.credible_models(0.5))} models hold half the posterior. LOO of the median model: {fit.loo('median')}"
    )
    for plot in (hz.plots.inclusion, hz.plots.model_space):
        plot(fit).figure.savefig(f"output/{name}-{plot.__name__}.png")
    hz.plots.cartesian_set(fit, 0.5).figure.savefig(f"output/{name}-cartesian_set.png")  # Figure 2

    # Section 6.3: multiply the variance of the slab, then of the spike, by 1/4 and by 4.
    n = len(data)
    paper = {
        "slab_scale": {"selection": 3**0.5 / np.pi, "outcome": 0.5 * (np.log(n) / np.log(500)) ** 0.5},
        "spike_scale": {"selection": (n * len(w)) ** -0.5, "outcome": (n * len(x)) ** -0.5},
    }
    pips = {"paper": table["pip"]}
    for part, scales in paper.items():
        for factor in (0.25, 4):
            priors = hz.priors.iqbal_2023(
                **{part: {equation: scale * factor**0.5 for equation, scale in scales.items()}}
            )
            pips[f"{part[:-6]} x {factor}"] = (
                hz.Heckman(*formulas, data, priors=priors).sample().summary()["pip"]
            )
    print(pd.DataFrame(pips).dropna().round(2).to_string())


Path("output").mkdir(exist_ok=True)
if os.environ.get("HECKZOO_DATA"):
    analyse("meps", hz.datasets.meps(), ("dambexp", "lambexp"), [*MEPS, "income"], MEPS)
analyse("rand", hz.datasets.rand_hie(), ("binexp", "lnmeddol"), RAND, RAND)
