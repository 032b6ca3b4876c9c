"""The lowest bulk ESS per second of a whole fit, each in a fresh process.

    python benchmarks/samplers.py [CASE ...]

The clock runs from the call to ``sample`` to the summary: tuning, compilation, warm-up, importing
ArviZ and the diagnostics are all counted. Runs are 4 chains of 5,000 draws unless a case says otherwise.
"""

import argparse
import json
import subprocess
import sys
import time
import warnings


def measure(case: str, sampler: str) -> dict[str, float]:
    from cases import CASES

    warnings.simplefilter("ignore")
    model, start = CASES[case].build(), time.perf_counter()
    table = model.sample(sampler, **{"draws": 5000} | CASES[case].samplers[sampler]).summary()
    seconds = time.perf_counter() - start
    if CASES[case].slopes_only:
        table = table.drop("errors", level="equation").drop("Intercept", level="term")
    return {"seconds": seconds, "ess": table["ess"].min(), "inefficiency": table["inefficiency"].max()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--only", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.only:
        print(json.dumps(measure(options.cases[0], options.only)))
        return
    from cases import CASES

    print(
        "| case | sampler | seconds | lowest ESS | worst inefficiency | ESS per second | auto is ahead by |"
    )
    print("|---|---|---|---|---|---|---|")
    for case in options.cases or CASES:
        rates = []
        for sampler in CASES[case].samplers:
            r = json.loads(
                subprocess.run(
                    [sys.executable, __file__, case, "--only", sampler], check=True, stdout=subprocess.PIPE
                ).stdout
            )
            rates.append(r["ess"] / r["seconds"])
            lead = "" if sampler == "auto" else f"{rates[0] / rates[-1]:.1f}x"
            print(
                f"| {case} | {sampler} | {r['seconds']:.1f} | {r['ess']:.0f} | {r['inefficiency']:.1f} | {rates[-1]:.4g} | {lead} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
