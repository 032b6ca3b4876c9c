"""Measure speed and memory, and rewrite the tables in docs/speed.md.

    python benchmarks/speed.py [TABLE ...] [--only TEXT ...]

Every measurement runs alone, in a fresh process with no compiled code. MEPS needs HECKZOO_DATA. With --only, just the cases whose
names hold one of the texts are measured, and the others keep their rows.
"""

import argparse
import json
import tempfile
import time
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

from cases import CASES, ESTIMATES
from pages import printed, rewrite, rows_by_case, short
from slowest import SLOWEST
from synthetic import GROWING, MODELS
from versions import RELEASE, export, python

HERE = Path(__file__).parent
Rows = Iterator[list[str]]


def measure(*call: Any, script: str = "measures.py", **environment: str) -> dict[str, Any]:
    return json.loads(python(HERE / script, json.dumps(call), **environment))


def measure_at(folder: Path, *call: Any, script: str) -> dict[str, Any]:
    """On the commit that was exported to ``folder``."""
    found = measure(*call, script=script, PYTHONPATH=str(folder))
    if not Path(found["package"]).is_relative_to(folder):
        raise RuntimeError(f"measured {found['package']}, not the export in {folder}")
    return found


def process_seconds(code: str, **environment: str) -> float:
    start = time.perf_counter()
    python("-c", code, **environment)
    return time.perf_counter() - start


def waits() -> Rows:
    yield ["model", "call", "a first fit", "another specification", "a million rows"]
    for name, label in {
        "heckman": "`Heckman`",
        "binary": "with a binary outcome",
        "frank": "with a copula",
    }.items():
        for call, sampler in (("estimate", "estimate"), ("sample", "auto")):
            times = measure(name, sampler, 1, script="changing.py")
            is_run = call == "estimate" or name == "heckman"
            million = short(measure("million", name, call)["seconds"]) if is_run else ""
            yield [
                label * (call == "estimate"),
                f"`{call}()`",
                short(times["first"]),
                short(times["changed"]),
                million,
            ]


def _twice(code: str) -> tuple[float, float, int]:
    """The seconds of two processes that share a new cache, and the bytes that they leave in it."""
    with tempfile.TemporaryDirectory() as folder:
        first, second = (process_seconds(code, HECKZOO_CACHE=folder) for _ in range(2))
        return first, second, sum(path.stat().st_size for path in Path(folder).rglob("*.program"))


def cache() -> Rows:
    yield ["default fit", "first process, s", "second process, s", "share", "MB on disk"]
    for case in ("spike and slab, MEPS", "System, wages"):
        code = f"import sys; sys.path.append({str(HERE)!r}); import cases; print(cases.CASES[{case!r}].build().sample())"
        first, second, size = _twice(code)
        yield [case, short(first), short(second), f"{second / first:.0%}", short(size / 1e6)]


def samplers(cases: Iterable[str] = CASES) -> Rows:
    yield ["model and data", "sampler", "seconds", "lowest ESS", "auto's lead"]
    for case in cases:
        rates = []
        for name in CASES[case].samplers:
            r = measure("sampler", case, name)
            rates.append(r["ess"] / r["cold"])
            is_first = name == "auto"
            yield [
                case * is_first,
                name,
                short(r["cold"]),
                short(r["ess"]),
                "" if is_first else short(rates[0] / rates[-1]),
            ]


def estimators(cases: Iterable[str] = ESTIMATES) -> Rows:
    yield ["model and data", "method", "first, s", "again, s"]
    for case in cases:
        for method in ESTIMATES[case].methods:
            r = measure("estimator", case, method)
            yield [case, method, *map(short, (r["cold"], r["warm"]))]


def ratios() -> Rows:
    yield ["what", "seconds", "against", "ratio"]
    for name, (first, second) in measure(script="after_a_fit.py").items():
        yield [name, short(first), short(second), f"{first / second:.2f}"]


def growth(cases: Iterable[str] = GROWING) -> Rows:
    yield ["model", "`sample()`", "`estimate()`", "peak memory"]
    for name in cases:
        pairs = measure("growth", name, 5000, 50_000)
        yield [
            name,
            *(
                f"{pairs[key][1] / pairs[key][0]:.1f}" if key in pairs else ""
                for key in ("sample", "estimate", "memory")
            ),
        ]


def large() -> Rows:
    yield ["rows", "call", "seconds", "peak GB", "converged", f"share of {RELEASE}'s"]
    with tempfile.TemporaryDirectory() as folder:
        earlier = export(RELEASE, Path(folder))
        for rows, task in (*product((0, 10**6), ("estimate", "sample")), (20_000, "loo"), (10**5, "predict")):
            now, before = (
                measure(task, rows, script="large.py"),
                measure_at(earlier, task, rows, script="large.py"),
            )
            figures = short(now["seconds"]), short(now["gb"]), "yes" if now["converged"] else "no"
            yield [
                f"{rows:,}" if rows else "MEPS",
                f"`{task}()`",
                *figures,
                f"{now['seconds'] / before['seconds']:.0%}",
            ]


def slowest() -> Rows:
    yield [
        "default fit",
        "CPU seconds",
        "of which compiling",
        f"share of {RELEASE}'s",
        "draws a chain",
        "lowest ESS",
        "converged",
    ]
    with tempfile.TemporaryDirectory() as folder:
        earlier = export(RELEASE, Path(folder))
        for name in SLOWEST:
            now, before = measure(name, script="slowest.py"), measure_at(earlier, name, script="slowest.py")
            shares = (f"{share:.0%}" for share in (now["compiling"] / now["cpu"], now["cpu"] / before["cpu"]))
            yield [
                name,
                short(now["cpu"]),
                *shares,
                f"{now['draws']:,}",
                short(now["ess"]),
                "yes" if now["converged"] else "no",
            ]


def panels() -> Rows:
    yield ["what", "figure", "against", "ratio"]
    times, posteriors = (measure(part, script="panels.py") for part in ("estimates", "posteriors"))
    rates = [ess / seconds for seconds, ess in posteriors.values()]
    for what, (first, second) in {
        "seconds of `estimate()`, over the pooled fit's": (times["whole"], times["pooled"]),
        "seconds of `estimate()`, over those on a tenth of the groups": (times["whole"], times["tenth"]),
        "peak GB, over that on a tenth of the groups": times["gb"][::-1],
        "seconds of `sample()`, over those of NUTS": [seconds for seconds, _ in posteriors.values()],
        "lowest ESS a second of `sample()`, over that of NUTS": rates,
    }.items():
        yield [what, short(first), short(second), short(first / second)]


# These compile for each shape of data.
_OWN_PROGRAMS = ("spike-slab", "mixture", "dirichlet", "system", "low-rank-smooth")
# RELEASE has none of these.
_ADDED = (
    "treatment-binary",
    "switching-t",
    "gamma-selection",
    "negbin-frank",
    "hurdle",
    "panel",
    "ordered-rule",
    "two-rules",
)
_ON_THE_ENGINE = [name for name in MODELS if name not in _OWN_PROGRAMS]


def changing(names: Iterable[str] = _ON_THE_ENGINE) -> Rows:
    """Each cell of times has that of ``estimate()``, and then that of ``sample()``."""
    header = ["model", "first, s", "changed, s", "over repeated", "compilations", "lead over NUTS"]
    yield [*header, f"first, as a share of {RELEASE}'s", f"changed `estimate()`'s lead over {RELEASE}"]
    with tempfile.TemporaryDirectory() as folder:
        earlier = export(RELEASE, Path(folder))
        for name in names:
            now = [
                measure(name, call, changes, script="changing.py")
                for call, changes in (("estimate", 3), ("auto", 1))
            ]
            cells = [
                name,
                *(" / ".join(short(own[key]) for own in now) for key in ("first", "changed")),
                short(max(own["changed"] / own["repeated"] for own in now)),
                str(sum(own["compiled"] for own in now)),
                short(now[1]["speed"] / measure(name, "nuts", 1, script="changing.py")["speed"]),
            ]
            if name not in _ADDED:
                before = [
                    measure_at(earlier, name, *call, script="changing.py")
                    for call in (("estimate", 1), ("auto", 0))
                ]
                shares = (
                    f"{ours['first'] / theirs['first']:.0%}" for ours, theirs in zip(now, before, strict=True)
                )
                cells += [" / ".join(shares), short(before[0]["changed"] / now[0]["changed"])]
            yield cells


_BY_CASE = {
    "changing": (changing, _ON_THE_ENGINE),
    "samplers": (samplers, CASES),
    "estimators": (estimators, ESTIMATES),
    "growth": (growth, GROWING),
}


def _with_kept_rows(name: str, texts: list[str]) -> Rows:
    table, cases = _BY_CASE[name]
    kept = rows_by_case("speed.md", name)
    yield from table([])  # the header
    for case in cases:
        if any(text in case for text in texts):
            yield from list(table([case]))[1:]
        else:
            yield from kept.get(case, [])


def main() -> None:
    tables = {
        table.__name__: table
        for table in (waits, cache, ratios, slowest, panels, large, growth, changing, estimators, samplers)
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("tables", nargs="*", help=", ".join(tables))
    parser.add_argument("--only", nargs="+", metavar="TEXT", help=f"for the tables {', '.join(_BY_CASE)}")
    options = parser.parse_args()
    names = options.tables or list(_BY_CASE if options.only else tables)
    if options.only and set(names) - set(_BY_CASE):
        parser.error(f"--only is for the tables {', '.join(_BY_CASE)}")
    if unknown := set(names) - set(tables):
        parser.error(f"there is no table {unknown.pop()!r}")
    for name in names:
        rows = tables[name]() if options.only is None else _with_kept_rows(name, options.only)
        rewrite("speed.md", name, printed(rows))


if __name__ == "__main__":
    main()
