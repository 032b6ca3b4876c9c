"""What a changed specification costs, in a process that has fitted the model before. speed.py runs this."""

import json
import statistics
import sys
import warnings
from typing import Any

import jax.monitoring
import pandas as pd
from synthetic import MODELS, table
from timing import timed

import heckzoo as hz

_COMPILED: list[str] = []


def _specification(k: int) -> pd.DataFrame:
    """Other rows for each k, and after the first other terms: the instrument becomes a factor."""
    data = table(3000 + 37 * k)
    return data.assign(z0=pd.qcut(data.z0, 5 + k, labels=False).astype(str)) if k else data


def measure(name: str, call: str, changes: int) -> dict[str, Any]:
    """``call`` is "estimate", or a sampler. Times include building the model, and those after the first are medians."""

    def seconds(data: pd.DataFrame, **options: int) -> tuple[float, Any]:
        if call == "estimate":
            return timed(lambda: MODELS[name](data).estimate())
        return timed(lambda: MODELS[name](data).sample(call, **options))

    is_baseline = call == "nuts"  # which is slow, so it is warmed by a short run and not repeated
    found = {"first": seconds(_specification(0), **({"draws": 8, "warmup": 8} if is_baseline else {}))[0]}
    _COMPILED.clear()
    changed, repeated = [], []
    for data in map(_specification, range(1, changes + 1)):
        spent, fit = seconds(data)
        changed.append(spent)
        repeated.append(spent if is_baseline else seconds(data)[0])
        if call != "estimate":
            found["speed"] = fit.summary().ess.min() / spent
    if changes:
        found |= {"changed": statistics.median(changed), "repeated": statistics.median(repeated)}
    return found | {"compiled": len(_COMPILED)}


def _note(event: str, seconds: float, **_: Any) -> None:
    if event.endswith("backend_compile_duration"):
        _COMPILED.append(event)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jax.monitoring.register_event_duration_secs_listener(_note)
    print(json.dumps(measure(*json.loads(sys.argv[1])) | {"package": hz.__file__}))
