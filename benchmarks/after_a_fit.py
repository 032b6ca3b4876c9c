"""What checks, effects, the bootstrap and a survey's design cost, as ratios in a warm process. speed.py runs this."""

import json
import statistics
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from specifications import insured, meps, pension_outcome
from synthetic import table
from timing import timed

import heckzoo as hz
from heckzoo._zoo.estimating import report
from heckzoo._zoo.parts.general import GeneralEntry

Call = Callable[[], Any]


def _in_turn(first: Call, second: Call, times: int) -> list[float]:
    """The median seconds of each, after one call that compiles."""
    seconds = [[timed(call)[0] for call in (first, second)] for _ in range(times + 1)]
    return [statistics.median(own) for own in zip(*seconds[1:], strict=True)]


def _unchecked(call: Call) -> Call:
    def without() -> None:
        with (
            mock.patch.object(GeneralEntry, "cautions", lambda *_: []),
            mock.patch.object(report, "_error_ratios", lambda *_: None),
        ):
            call()

    return without


def _with_levels(count: int) -> Any:
    data = table(6000).assign(g=np.random.default_rng(1).integers(count, size=6000))
    return hz.Heckman("s0 ~ x + z0", "y0 ~ x + C(g)", data).estimate()


def _surveyed(call: str, **design: str) -> Call:
    data = hz.datasets.meps().assign(
        w=lambda d: 1 + d.index % 5, stratum=lambda d: d.index % 40, psu=lambda d: d.index % 200
    )
    return lambda: getattr(meps(data=data), call)(**design)


def pairs() -> Iterator[tuple[str, Call, Call, int]]:
    """What is timed, the call, the one that it is held against, and how often."""
    for name, build in (
        ("MEPS", partial(meps, data=hz.datasets.meps())),
        ("binary outcome", pension_outcome),
    ):
        for call in ("estimate", "sample"):

            def fit(build: Call = build, call: str = call) -> Any:
                return getattr(build(), call)()

            yield (
                f"`{call}()` with the checks, over without; {name}",
                fit,
                _unchecked(fit),
                9 if call == "estimate" else 3,
            )
        posterior = build().sample()
        yield (
            f"conditional effects, over `sample()`; {name}",
            lambda p=posterior: p.marginal_effects("conditional"),
            fit,
            1,
        )
        yield (
            f"500 bootstrap replicates, over `estimate()`; {name}",
            lambda b=build: b().estimate(cov="bootstrap"),
            lambda b=build: b().estimate(),
            1,
        )
    few, many = map(_with_levels, (50, 200))
    for kind in ("potential", "unconditional"):
        yield (
            f"{kind} effects of 200 levels, over 50",
            lambda k=kind: many.marginal_effects(k),
            lambda k=kind: few.marginal_effects(k),
            3,
        )
    for call in ("estimate", "sample"):
        yield (
            f"`{call}()` with a design, over without; MEPS",
            _surveyed(call, weights="w", strata="stratum", cluster="psu"),
            _surveyed(call),
            7,
        )
    treated, selected = (
        lambda model=model, outcome=outcome: insured(model, outcome, kind="binary").estimate()
        for model, outcome in ((hz.Treatment, "visits > 0 ~ insurance + "), (hz.Heckman, "visits > 0 ~ "))
    )
    yield "a binary outcome under `Treatment`, over `Heckman`; NMES", treated, selected, 5


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps({name: _in_turn(*rest) for name, *rest in pairs()}))
