"""Write the table of which options combine into README.md: python docs/make_options.py"""

import re
from pathlib import Path

import heckzoo as hz
from heckzoo._zoo.parts.options import KINDS, STRUCTURES, Options

PAGE = Path(__file__).with_name("README.md")
_OPTIONS = {
    "`StudentT`": {"errors": hz.StudentT()},
    "`Copula`": {"errors": hz.Copula("frank")},
    "mixtures": {"errors": hz.NormalMixture()},
    "`sigma=`": {"sigma": "~ x"},
    "`rho=`": {"rho": "~ x"},
    '`link="logit"`': {"link": "logit"},
    "`s(x)`": {},
    "`(1 \\| id)`": {},
    "an ordered rule": {"selection_kind": "ordered"},
    "two rules": {"sequential": False},
}


def _kinds(model: str, label: str) -> str:
    taken = [
        kind
        for kind in KINDS
        if not Options(model, kind, **_OPTIONS[label]).refusal(label == "`s(x)`", "id)" in label)
    ]
    others = [kind for kind in KINDS if kind not in taken]
    if len(others) > 2:
        return ", ".join(taken) or "no"
    return f"all but {' and '.join(others)}" if others else "all"


def page() -> str:
    lines = [
        f"| option | {' | '.join(f'`{model}`' for model in STRUCTURES)} |",
        "|---" * (1 + len(STRUCTURES)) + "|",
    ]
    lines += [
        f"| {label} | {' | '.join(_kinds(model, label) for model in STRUCTURES)} |" for label in _OPTIONS
    ]
    block = "\n".join(["<!-- options -->", "", *lines, "", "<!-- /options -->"])
    return re.sub(r"(?s)<!-- options -->.*<!-- /options -->", block, PAGE.read_text(encoding="utf-8"))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
