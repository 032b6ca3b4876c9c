"""Does ``sample()``, with no options, converge and agree with a long NUTS run? Rewrites docs/survey.md.

    python benchmarks/survey.py [CASE ...] [--cache output/survey] [--only-nuts]

Every fit runs alone, in a fresh process. NUTS's summaries are kept in the cache: delete one after changing
its model. Named cases are printed, and leave the page as it is. MEPS needs HECKZOO_DATA.
"""

import argparse
import json
import os
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pages import printed, rewrite, short
from specifications import SURVEY

MEANS, SDS = 0.1, 0.1  # the largest gaps that count as agreement: in NUTS's SDs, and as a share of them
_COLUMNS = ["estimate", "std_error", "ess", "rhat"]
Result = dict[str, Any]


def fit(case: str, sampler: str) -> Result:
    warnings.simplefilter("ignore")
    os.environ["HECKZOO_CACHE"] = "off"
    specification = SURVEY[case]
    model = specification.build()
    cpu = time.process_time()
    if sampler == "auto":
        posterior = model.sample()
    else:
        posterior = model.sample(sampler, draws=specification.draws, warmup=specification.warmup, seed=1)
    table = posterior.summary()
    return {
        "cpu": time.process_time() - cpu,
        "converged": posterior.converged,
        "table": {":".join(row): list(values) for row, values in table[_COLUMNS].iterrows()},
    }


def alone(function: Callable[..., Result], *arguments: Any) -> Result:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def baseline(case: str, cache: Path) -> Result:
    file = cache / f"{case}.json"
    if not file.exists():
        result = alone(fit, case, "nuts")
        cache.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(result), encoding="utf-8")
    return json.loads(file.read_text(encoding="utf-8"))


def frame(result: Result) -> pd.DataFrame:
    return pd.DataFrame.from_dict(result["table"], orient="index", columns=_COLUMNS)


def cells(default: Result, nuts: Result) -> list[str]:
    ours, theirs = frame(default), frame(nuts)
    mean_gap = np.max(np.abs(ours.estimate - theirs.estimate) / theirs.std_error)
    sd_gap = np.max(np.abs(ours.std_error / theirs.std_error - 1))
    return [
        short(default["cpu"]),
        "yes" if default["converged"] else "**no**",
        short(ours.ess.min()),
        f"{mean_gap:.2f}",
        f"{sd_gap:.0%}",
        "yes" if mean_gap <= MEANS and sd_gap <= SDS else "**no**",
        short(theirs.ess.min()) + "*" * (not nuts["converged"]),
    ]


def survey(cases: list[str], cache: Path) -> Iterator[list[str]]:
    header = [
        "case",
        "CPU seconds",
        "converged",
        "lowest ESS",
        "worst mean, in SDs",
        "worst SD",
        "agrees",
        "NUTS's ESS",
    ]
    yield header
    for case in cases:
        nuts = baseline(case, cache)
        try:
            default = alone(fit, case, "auto")
        except Exception as error:  # a case that fails keeps its row
            yield [case, f"**{type(error).__name__}**"] + [""] * (len(header) - 2)
        else:
            yield [case, *cells(default, nuts)]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", help=", ".join(SURVEY))
    parser.add_argument(
        "--cache", type=Path, default=Path("output/survey"), help="the folder for NUTS's runs"
    )
    parser.add_argument("--only-nuts", action="store_true", help="fill the cache, and fit nothing else")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(SURVEY):
        parser.error(f"there is no case {unknown.pop()!r}")
    cases = options.cases or list(SURVEY)
    if options.only_nuts:
        for case in cases:
            nuts = baseline(case, options.cache)
            print(f"{case}: {short(nuts['cpu'])} CPU seconds, ESS {short(frame(nuts).ess.min())}", flush=True)
        return
    lines = printed(survey(cases, options.cache))
    if not options.cases:
        rewrite("survey.md", "survey", lines)


if __name__ == "__main__":
    main()
