"""Women's wages with endogenous schooling: section 6 of Chib, Greenberg and Jeliazkov (2009)."""

from pathlib import Path

import matplotlib.pyplot as plt

import heckzoo as hz

data = hz.datasets.mroz().assign(nwinc=lambda d: d.nwifeinc / 10, root_hours=lambda d: d.hours**0.5)
FAMILY = "kidslt6 + kidsge6 + nwinc + motheduc + fatheduc + huseduc"
MODELS = {  # the wage equation's terms, and the further terms of the other two equations
    "six smooths": ("s(educ) + s(exper)", "s(age) + s(exper)"),
    "only educ smooth": ("s(educ) + exper", "age + exper"),
    "linear": ("educ + exper", "age + exper"),
    "exper squared": ("educ + exper + expersq", "age + exper + expersq"),
}

fits = {
    name: hz.System(
        [hz.Equation(f"lwage ~ {wage}", selected_only=True), hz.Equation(f"educ ~ {FAMILY} + {others}")],
        selection=hz.Equation(f"root_hours ~ {FAMILY} + {others}", kind="censored"),
        data=data,
        priors=hz.priors.chib_2009(),
    ).sample()
    for name, (wage, others) in MODELS.items()
}
print(fits["six smooths"])  # Table 3

figure, axes = plt.subplots(3, 2, figsize=(8, 8), layout="constrained")  # Figure 6
terms = [
    "lwage:s(educ)",
    "lwage:s(exper)",
    "educ:s(age)",
    "educ:s(exper)",
    "root_hours:s(age)",
    "root_hours:s(exper)",
]
for term, ax in zip(terms, axes.flat, strict=True):
    hz.plots.smooth(fits["six smooths"], term, ax=ax)
Path("output").mkdir(exist_ok=True)
figure.savefig("output/wage-functions.png")

for name, fit in fits.items():
    value, error = fit.log_marginal_likelihood()
    print(f"{name:>17}: log marginal likelihood {value:.2f} ({error:.2f})")
