"""ArviZ's diagnostics and plots for a fit, and two ways to compare it with the two-part model."""

from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt

import heckzoo as hz

formulas = {"selection": "inlf ~ educ + exper + age + kidslt6", "outcome": "lwage ~ educ + exper"}
data = hz.datasets.mroz()
fits = {kind.__name__: kind(**formulas, data=data).sample() for kind in (hz.Heckman, hz.TwoPart)}

idata = fits["Heckman"].idata
print(az.summary(idata, var_names=["outcome", "sigma", "rho"]))
Path("output").mkdir(exist_ok=True)
for plot in (az.plot_trace, az.plot_rank, az.plot_autocorr):
    plot(idata, var_names=["rho", "sigma"])
    plt.savefig(f"output/{plot.__name__}.png", bbox_inches="tight")

for name, fit in fits.items():
    loo, evidence = fit.loo(), fit.log_marginal_likelihood()
    print(
        f"{name}: elpd {loo.elpd:.1f} ({loo.se:.1f}), log marginal likelihood {evidence.value:.2f} ({evidence.std_error:.2f})"
    )
