"""Our numbers beside the published ones, as docs/appendix.md shows them: python benchmarks/published.py

The published values, with their sources, are in tests/reference/. MEPS needs HECKZOO_DATA.
"""

import json
from pathlib import Path
from typing import Any

import cases

import heckzoo as hz


def reference(name: str) -> Any:
    return json.loads((Path(__file__).parents[1] / "tests" / "reference" / f"{name}.json").read_text())


def show(columns: dict[str, Any], rows: list[str], digits: int = 3) -> None:
    """Each column is a fit, or maps "equation:term" to a number or to an estimate and its error."""

    def cell(column: Any, row: str) -> str:
        value = (
            column[row]
            if isinstance(column, dict)
            else column.summary().loc[tuple(row.split(":", 1))].iloc[:2]
        )
        text = (
            f"{value:.{digits}f}"
            if isinstance(value, int | float)
            else "{:.{n}f} ({:.{n}f})".format(*value, n=digits)
        )
        return text.replace("-", "\N{MINUS SIGN}")

    print("\n| | " + " | ".join(columns) + " |\n" + "|---" * (len(columns) + 1) + "|")
    for row in rows:
        print(f"| `{row}` | " + " | ".join(cell(column, row) for column in columns.values()) + " |")


def main() -> None:
    mroz = reference("heckman")["mroz"]
    priors = hz.Priors(coefficients=hz.priors.Normal(0, 10), covariance=hz.priors.NormalInverseGamma(1, 1, 5))
    model = hz.Heckman(mroz["selection"], mroz["outcome"], hz.datasets.mroz(), priors=priors)
    columns = {
        "sampleSelection": mroz["ml"]["params"],
        '`"ml"`': model.estimate(),
        "importance sampling": mroz["posterior"]["params"],
        '`"auto"`': model.sample(draws=5000),
    }
    show(columns, ["selection:kidslt6", "outcome:educ", "outcome:exper", "errors:sigma", "errors:rho"], 4)

    paper = reference("spike_slab")["meps"]["pip"]
    pip = cases.meps(priors=hz.priors.iqbal_2023()).sample(draws=5000).summary()["pip"]
    show(
        {"paper": paper, '`"auto"`': {":".join(row): value for row, value in pip.items()}},
        [row for row in paper if paper[row] < 1],
    )

    paper = reference("system")["paper"]
    rows = [
        "educ:motheduc",
        "educ:huseduc",
        "root_hours:kidslt6",
        *(row for row in paper if row.startswith("errors")),
    ]
    show({"paper": paper, '`"auto"`': cases.wages().sample()}, rows)

    exact, model = reference("multivariate")["params"], cases.tobacco()
    rows = ["lalcohol:lnx", "ltobacco:lnx", *(row for row in exact if "rho" in row)]
    show({"reference": exact, '`"ml"`': model.estimate("ml"), '`"px-mcem"`': model.estimate("px-mcem")}, rows)


if __name__ == "__main__":
    main()
