"""``heckzoo demo``: Mroz's wage equation by every method, side by side."""

import time
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd

from heckzoo import datasets
from heckzoo._results import arviz_versions
from heckzoo._zoo.heckman import Heckman
from heckzoo._zoo.two_part import TwoPart

_SELECTION = "inlf ~ nwifeinc + educ + exper + expersq + age + kidslt6 + kidsge6"
_OUTCOME = "lwage ~ educ + exper + expersq"
_DRAWS = {"auto": 1000, "nuts": 1000, "gibbs": 5000, "augmented": 10000}  # slower mixing needs more


def demo(folder: Path) -> None:
    matplotlib.use("Agg")
    folder.mkdir(parents=True, exist_ok=True)
    data = datasets.mroz()
    model = Heckman(_SELECTION, _OUTCOME, data)
    print(model, end="\n\n")
    fits: dict[str, Any] = {}
    seconds = {}
    for name in (*_DRAWS, "ml", "two-step"):
        start = time.perf_counter()
        fits[name] = model.sample(name, draws=_DRAWS[name]) if name in _DRAWS else model.estimate(name)
        seconds[name] = time.perf_counter() - start
        line = f"{name:<10}{seconds[name]:6.2f} s"
        if name in _DRAWS:
            table = fits[name].summary()
            line += f"  {fits[name].sampler}: lowest ESS {table['ess'].min():.0f}, worst inefficiency {table['inefficiency'].max():.1f}"
        print(line, flush=True)

    for column, title in (
        ("estimate", "Estimates (posterior means)"),
        ("std_error", "Standard errors (posterior SDs)"),
    ):
        table = pd.DataFrame(
            {name: fit.summary()[column] for name, fit in fits.items()}, index=model.entry.layout.index
        )
        print(f"\n{title}\n{table.to_string(float_format='{:.4f}'.format, na_rep='')}")
    evidence = [
        fit.log_marginal_likelihood() for fit in (TwoPart(_SELECTION, _OUTCOME, data).sample(), fits["auto"])
    ]
    print(
        f"\nLog Bayes factor of the two-part model over this one: {evidence[0].value - evidence[1].value:.2f}"
    )

    figures = {
        "trace.png": arviz_versions.plot_trace(fits["auto"].idata, ["rho", "sigma"]),
        "samplers.png": _compare_samplers({name: fits[name] for name in _DRAWS}, seconds),
    }
    for name, figure in figures.items():
        figure.savefig(folder / name, dpi=110, bbox_inches="tight")
        print(f"Saved {folder / name}")


def _compare_samplers(fits: dict[str, Any], seconds: dict[str, float]) -> Any:
    """Three parameters' intervals, which agree, beside each sampler's speed, which does not."""
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(1, 4, figsize=(9, 2.4), sharey=True, layout="constrained")
    names = list(fits)
    tables = [fit.summary() for fit in fits.values()]
    for ax, row in zip(panels, [("outcome", "educ"), ("errors", "sigma"), ("errors", "rho")], strict=False):
        values = pd.DataFrame([table.loc[row] for table in tables])
        ax.hlines(names, values["lower"], values["upper"])
        ax.plot(values["estimate"], names, "o")
        ax.set_xlabel(f"{row[1]}:\nmean and 95% interval")
    speeds = [table["ess"].min() / seconds[name] for name, table in zip(names, tables, strict=True)]
    panels[3].bar_label(panels[3].barh(names, speeds, color="C1"), fmt="%.0f", padding=2)
    panels[3].set(xlabel="lowest ESS per second,\nwith compilation", xlim=(0, 1.4 * max(speeds)))
    panels[0].invert_yaxis()
    return figure
