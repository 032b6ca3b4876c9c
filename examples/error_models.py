"""Do the conclusions rest on normality? Four error models, on skewed simulated data and on Mroz's wages."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from error_study import MODELS, simulate

import heckzoo as hz

ERRORS = {name: MODELS[name][0] for name in ("normal", "student-t", "mixture", "dirichlet")}
CASES = {
    "skewed": ("~ x + z", "y ~ x + v", simulate("skewed", seed=0)),
    "Mroz": (
        "inlf ~ educ + exper + age + kidslt6 + nwifeinc",
        "lwage ~ educ + exper + expersq",
        hz.datasets.mroz(),
    ),
}
figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for (title, case), ax in zip(CASES.items(), axes, strict=True):
    fits = {name: hz.Heckman(*case, errors=errors).sample() for name, errors in ERRORS.items()}
    table = pd.DataFrame({name: fit.summary()["estimate"] for name, fit in fits.items()})
    print(f"\n{title}\n{table.loc[['outcome', 'errors']].round(3)}")
    print({name: round(fit.loo().elpd, 1) for name, fit in fits.items()})
    hz.plots.error_density(fits["dirichlet"], ax=ax).set_title(title)
Path("output").mkdir(exist_ok=True)
figure.savefig("output/error-densities.png")
