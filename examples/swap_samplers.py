"""One model, every sampler: first by name, then as plain NumPyro kernels."""

import jax
import numpyro
import pandas as pd
from numpyro.infer import MCMC, NUTS

import heckzoo as hz
from heckzoo.samplers import ConjugateGibbs, GridMetropolis

model = hz.Heckman(
    selection="inlf ~ nwifeinc + educ + exper + expersq + age + kidslt6 + kidsge6",
    outcome="lwage ~ educ + exper + expersq",
    data=hz.datasets.mroz(),
)

# The posterior is the same. The inefficiency is how many draws buy one independent draw.
draws = {"auto": 1000, "nuts": 1000, "gibbs": 5000, "augmented": 15000}
rho = {name: model.sample(name, draws=draws[name]).summary().loc["errors", "rho"] for name in model.samplers}
print(pd.DataFrame(rho).T[["estimate", "std_error", "inefficiency"]].round(3))

numpyro.enable_x64()
for kernel in (NUTS, ConjugateGibbs, GridMetropolis):
    mcmc = MCMC(kernel(model.function), num_warmup=500, num_samples=2000, progress_bar=False)
    mcmc.run(jax.random.key(0), **model.kwargs)
    print(f"{kernel.__name__:>15}: return to education {mcmc.get_samples()['outcome'][:, 1].mean():.4f}")
