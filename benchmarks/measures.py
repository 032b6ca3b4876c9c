"""One measurement, printed as JSON. ``speed.py`` runs each in a fresh process."""

import json
import statistics
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import synthetic
from cases import CASES, ESTIMATES
from timing import peak_gb, timed

_AVERAGED = 1.5  # seconds, for which a short call is repeated


def sampler(case: str, name: str) -> dict[str, Any]:
    fit = partial(CASES[case].build().sample, name, **{"draws": 5000} | CASES[case].samplers[name])
    cold, result = timed(fit)
    table = result.summary()
    if CASES[case].slopes_only:
        table = table.drop("errors", level="equation").drop("Intercept", level="term")
    return {"cold": cold, "ess": table["ess"].min()}


def estimator(case: str, method: str) -> dict[str, Any]:
    fit = partial(ESTIMATES[case].build().estimate, method)
    return {"cold": timed(fit)[0], "warm": timed(fit)[0]}


def _warm_calls(name: str, rows: int) -> dict[str, Callable[[], Any]]:
    """A short default fit, and maximum likelihood where there is any. Both are compiled."""
    model = synthetic.GROWING[name](rows)
    steps = 20 if name in ("mixture", "dirichlet") else 200
    model.sample(draws=8, warmup=0, chains=1)
    calls = {"sample": partial(model.sample, draws=steps, warmup=steps, chains=2)}
    if "ml" in model.estimators and name != "spike-slab":
        calls["estimate"] = model.estimate
        model.estimate()
    return calls


def _mean_seconds(call: Callable[[], Any]) -> float:
    times: list[float] = []
    while sum(times) < _AVERAGED:
        times.append(timed(call)[0])
    return statistics.mean(times)


def growth(name: str, few_rows: int, many_rows: int) -> dict[str, Any]:
    """Pairs of figures. The few rows are timed before and after the many, since a machine's speed drifts."""
    few = _warm_calls(name, few_rows)
    few_gb = peak_gb()
    many = _warm_calls(name, many_rows)
    pairs = {}
    for method in few:
        before, between, after = map(_mean_seconds, (few[method], many[method], few[method]))
        pairs[method] = [(before + after) / 2, between]
    return pairs | {"memory": [few_gb, peak_gb()]}


def million(name: str, call: str) -> dict[str, Any]:
    data = synthetic.table(10**6)
    return {"seconds": timed(lambda: getattr(synthetic.MODELS[name](data), call)())[0]}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    function, *arguments = json.loads(sys.argv[1])
    measured = {f.__name__: f for f in (sampler, estimator, growth, million)}[function](*arguments)
    print(json.dumps(measured | {"gb": peak_gb()}))
