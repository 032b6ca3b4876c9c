"""The lowest bulk ESS per second of a whole fit, each in a fresh process.

    python benchmarks/samplers.py [CASE ...] [--draws 5000]

The clock runs from the call to ``sample`` to the summary: tuning, compilation, warm-up, importing
ArviZ and the diagnostics are all counted. "auto" is then fitted again, to show a warm fit.
"""

import argparse
import json
import subprocess
import sys
import time
import warnings


def measure(case: str, sampler: str, draws: int) -> dict[str, float]:
    from cases import CASES

    warnings.simplefilter("ignore")
    model, seconds = CASES[case][0](), []
    for _ in range(2 if sampler == "auto" else 1):
        start = time.perf_counter()
        table = model.sample(sampler, draws=draws, chains=4).summary()
        seconds.append(time.perf_counter() - start)
    return {
        "cold": seconds[0],
        "warm": seconds[-1],
        "ess": table["ess"].min(),
        "inefficiency": table["inefficiency"].max(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--draws", type=int, default=5000)
    parser.add_argument("--only", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.only:
        print(json.dumps(measure(options.cases[0], options.only, options.draws)))
        return
    from cases import CASES

    print(
        "| case | sampler | seconds | lowest ESS | worst inefficiency | ESS per second | auto is ahead by |"
    )
    print("|---|---|---|---|---|---|---|")
    for case in options.cases or CASES:
        rates = []
        for sampler in CASES[case][1]:
            command = [sys.executable, __file__, case, "--only", sampler, "--draws", str(options.draws)]
            r = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
            rates.append(r["ess"] / r["cold"])
            seconds = f"{r['cold']:.1f}" + f" ({r['warm']:.1f} warm)" * (sampler == "auto")
            lead = "" if sampler == "auto" else f"{rates[0] / rates[-1]:.1f}x"
            print(
                f"| {case} | {sampler} | {seconds} | {r['ess']:.0f} | {r['inefficiency']:.1f} | {rates[-1]:.1f} | {lead} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
