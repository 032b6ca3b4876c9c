"""Compare ``read_table`` with ``pandas.read_csv`` on clean CSV files of 200,000 rows by 20 columns.

    python benchmarks/reading.py

Each reading runs alone in a fresh process, and each figure is the median of five. Time is CPU time over all
threads. Memory is how far the reading raises the process's peak, which this script reads from Linux's /proc.
"""

import json
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import heckzoo as hz

ROWS = 200_000
COLUMNS = 20
REPEATS = 5
READERS = {"pandas": pd.read_csv, "heckzoo": hz.read_table}


def tables() -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(0)
    floats = pd.DataFrame(rng.standard_normal((ROWS, COLUMNS))).add_prefix("x")
    counts = pd.DataFrame(rng.integers(0, 100, (ROWS, COLUMNS))).add_prefix("n")
    words = rng.choice(["north", "south", "Genève", "São Paulo", "Washington, DC"], (ROWS, 4))
    mixed = pd.concat(
        [
            (floats.iloc[:, :8] * 100).round(2).mask(rng.random((ROWS, 8)) < 0.1),
            counts.iloc[:, :6],
            pd.DataFrame(words).add_prefix("place"),
        ],
        axis=1,
    )
    mixed["works"] = rng.choice(["yes", "no"], ROWS)
    mixed["person"] = [f"P{k:07d}" for k in range(ROWS)]
    return {
        "numbers of 17 digits": floats,
        "numbers with 6 decimals": floats.round(6),
        "whole numbers below 100": counts,
        "14 columns of numbers and 6 of text": mixed,
    }


def _peak() -> int:
    status = Path("/proc/self/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0])


def measure(reader: str, path: str) -> dict[str, float]:
    peak = _peak()
    start = time.process_time()
    table = READERS[reader](path)
    seconds = time.process_time() - start
    assert table.shape == (ROWS, COLUMNS)
    return {"seconds": seconds, "megabytes": (_peak() - peak) / 1024}


def compare(path: Path) -> list[str]:
    runs: dict[str, list[dict[str, float]]] = {reader: [] for reader in READERS}
    for _ in range(REPEATS):
        for reader, results in runs.items():
            results.append(json.loads(subprocess.check_output([sys.executable, __file__, reader, path])))
    cells = []
    for quantity, style in (("seconds", "{:.2f} s"), ("megabytes", "{:.0f} MB")):
        theirs, ours = (statistics.median(run[quantity] for run in runs[reader]) for reader in READERS)
        cells.append(f"{ours / theirs:.1f} ({style.format(ours)})")
    return cells


def main() -> None:
    print("| cells | CPU time | peak memory |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, table in tables().items():
            table.to_csv(path, index=False)
            print(f"| {' | '.join([name, *compare(path)])} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(*sys.argv[1:])))
    else:
        main()
