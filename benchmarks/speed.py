"""Measure speed and memory, and rewrite the tables in docs/speed.md.

    python benchmarks/speed.py [TABLE ...] [--only TEXT ...]

Every measurement runs alone, in a fresh process with no compiled code. MEPS needs HECKZOO_DATA. With --only, just the cases whose
names hold one of the texts are measured, and the others keep their rows.
"""

import argparse
import json
import statistics
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from cases import CASES, ESTIMATES
from pages import printed, rewrite, rows_by_case, short
from slowest import SLOWEST
from synthetic import GROWING, MODELS
from versions import RELEASE, export, python

HERE = Path(__file__).parent
_FIRST_FIT = """
import heckzoo as hz
print(hz.Heckman("inlf ~ educ + age + kidslt6", "lwage ~ educ + exper", hz.datasets.mroz()).{}())
"""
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


def startup() -> Rows:
    yield ["call", "seconds"]
    for method in ("sample", "estimate"):
        times = [process_seconds(_FIRST_FIT.format(method)) for _ in range(5)]
        yield [f"`{method}()`", short(statistics.median(times))]


def _twice(code: str) -> tuple[float, float, int]:
    """The seconds of two processes that share a new cache, and the bytes that they leave in it."""
    with tempfile.TemporaryDirectory() as folder:
        first, second = (process_seconds(code, HECKZOO_CACHE=folder) for _ in range(2))
        return first, second, sum(path.stat().st_size for path in Path(folder).rglob("*.program"))


def cache() -> Rows:
    yield ["default fit", "first process, s", "second process, s", "share", "MB on disk"]
    for case in ("spike and slab, MEPS", "System, wages"):
        code = f"import sys; sys.path.append({str(HERE)!r}); import cases; print(cases.CASES[{case!r}].build().sample())"
        pairs = [_twice(code) for _ in range(3)]
        first, second, size = map(statistics.median, zip(*pairs, strict=True))
        yield [case, short(first), short(second), f"{second / first:.0%}", short(size / 1e6)]


def samplers(cases: Iterable[str] = CASES) -> Rows:
    yield [
        "model and data",
        "sampler",
        "draws",
        "cold s",
        "lowest ESS",
        "worst inefficiency",
        "ESS/s, cold",
        "ESS/s, warm",
        "auto's lead, cold",
        "peak GB",
    ]
    for case in cases:
        rates = []
        for name in CASES[case].samplers:
            r = measure("sampler", case, name)
            rates.append(r["ess"] / r["cold"])
            figures = map(short, (r["cold"], r["ess"], r["inefficiency"], rates[-1], r["ess"] / r["warm"]))
            first = name == "auto"
            yield [
                case * first,
                name,
                r["draws"],
                *figures,
                "" if first else short(rates[0] / rates[-1]),
                short(r["gb"]),
            ]


def estimators(cases: Iterable[str] = ESTIMATES) -> Rows:
    yield ["model and data", "method", "cold s", "warm s", "peak GB"]
    for case in cases:
        for method in ESTIMATES[case].methods:
            r = measure("estimator", case, method)
            yield [case, method, *map(short, (r["cold"], r["warm"], r["gb"]))]


def ratios() -> Rows:
    yield ["what", "seconds", "against", "ratio"]
    for name, (first, second) in measure(script="after_a_fit.py").items():
        yield [name, short(first), short(second), f"{first / second:.2f}"]


def growth(cases: Iterable[str] = GROWING) -> Rows:
    yield ["model", "`sample()`, s", "ratio", "`estimate()`, s", "ratio", "peak GB", "ratio"]
    for name in cases:
        pairs = measure("growth", name, 5000, 50_000)
        cells = [name]
        for key in ("sample", "estimate", "memory"):
            if key in pairs:
                few, many = pairs[key]
                cells += [f"{short(few)} to {short(many)}", f"{many / few:.1f}"]
            else:
                cells += ["", ""]
        yield cells


def large() -> Rows:
    yield ["rows", "call", "seconds", f"at {RELEASE}", "share", "peak GB", "converged", "rho, truly 0.5"]
    with tempfile.TemporaryDirectory() as folder:
        earlier = export(RELEASE, Path(folder))
        for task, rows in (("estimate", 10**6), ("sample", 10**6), ("loo", 20_000), ("predict", 10**5)):
            now = measure(task, rows, script="large.py")
            before = measure_at(earlier, task, rows, script="large.py")
            yield [
                f"{rows:,}",
                f"`{task}()`",
                short(now["seconds"]),
                short(before["seconds"]),
                f"{now['seconds'] / before['seconds']:.0%}",
                short(now["gb"]),
                "yes" if now["converged"] else "no",
                now["rho"],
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


_OWN_PROGRAMS = (
    "spike-slab",
    "mixture",
    "dirichlet",
    "system",
    "low-rank-smooth",
)  # these compile for each shape of data
_ADDED = (
    "treatment-binary",
    "switching-t",
    "gamma-selection",
    "negbin-frank",
    "hurdle",
    "panel",
    "ordered-rule",
    "two-rules",
)  # since RELEASE
_ON_THE_ENGINE = [name for name in MODELS if name not in _OWN_PROGRAMS]


def changing(names: Iterable[str] = _ON_THE_ENGINE) -> Rows:
    yield [
        "model",
        "call",
        "first, s",
        "share of then",
        "changed, s",
        "over repeated",
        "compilations",
        "lead",
    ]
    with tempfile.TemporaryDirectory() as folder:
        earlier = export(RELEASE, Path(folder))
        for name in names:
            for call, changes in (("estimate", 3), ("auto", 1)):
                now = measure(name, call, changes, script="changing.py")
                before = None
                if name not in _ADDED:
                    before = measure_at(earlier, name, call, int(call == "estimate"), script="changing.py")
                if call == "estimate":
                    lead = before and before["changed"] / now["changed"]
                else:
                    lead = now["speed"] / measure(name, "nuts", 1, script="changing.py")["speed"]
                yield [
                    name if call == "estimate" else "",
                    "`estimate()`" if call == "estimate" else "`sample()`",
                    short(now["first"]),
                    f"{now['first'] / before['first']:.0%}" if before else "",
                    short(now["changed"]),
                    short(now["changed"] / now["repeated"]),
                    str(now["compiled"]),
                    short(lead) if lead else "",
                ]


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
        for table in (startup, cache, ratios, slowest, panels, large, growth, changing, estimators, samplers)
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
