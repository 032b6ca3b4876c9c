"""One of the slowest default fits, printed as JSON. It uses only names that the last release has too."""

import json
import sys
import time
import warnings
from functools import partial

import jax.monitoring
from specifications import benefits, meps

import heckzoo as hz

SLOWEST = {
    "Dirichlet process, MEPS": partial(meps, errors=hz.DirichletProcess()),
    "three outcomes, fringe": partial(benefits, "pension", "sicklve", "insur"),
    "mixture of two, 1,600 rows of MEPS": lambda: meps(
        data=hz.datasets.meps()[:1600], errors=hz.NormalMixture(2)
    ),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    compiling: list[float] = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: compiling.append(seconds * event.endswith("backend_compile_duration"))
    )
    model = SLOWEST[json.loads(sys.argv[1])[0]]()
    start = time.process_time()
    fit = model.sample()
    found = {"cpu": time.process_time() - start, "compiling": sum(compiling), "ess": fit.summary().ess.min()}
    draws = int(fit.idata.posterior.sizes["draw"])
    print(json.dumps(found | {"draws": draws, "converged": fit.converged, "package": hz.__file__}))
