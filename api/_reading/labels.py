"""Value labels, as Stata, SPSS and R's haven attach them to codes."""

from collections import Counter
from typing import Any

import pandas as pd

from heckzoo._errors import DataWarning, listed, warn
from heckzoo._reading.spellings import YES_NO, spelled, tidy


def _distinct(labels: dict[Any, str]) -> dict[Any, str]:
    """Codes that share a label are told apart by their numbers."""
    uses = Counter(labels.values())
    return {
        code: label if label and uses[label] == 1 else f"{label} ({spelled(code)})".strip()
        for code, label in labels.items()
    }


def labelled(name: str, values: pd.Series, labels: dict[Any, str]) -> pd.Series:
    """Yes and no become 1 and 0, other 0/1 codes stay, and any other fully labelled column is a factor."""
    present = sorted(values.dropna().unique())
    known = {code: tidy(labels[code]) for code in present if code in labels}
    if len(known) < len(present):
        if known:
            examples = listed(f"{spelled(code)} = {label}" for code, label in known.items())
            warn(
                f"column {name!r} keeps its numbers, though some have labels: {examples}; list any that mean no answer in missing",
                DataWarning,
            )
        return values
    answers = {code: YES_NO.get(label.lower()) for code, label in known.items()}
    if None not in answers.values() and len(set(answers.values())) == len(answers):
        return values.map(answers)
    if set(present) <= {0, 1} or all(label == spelled(code) for code, label in known.items()):
        return values
    levels = _distinct(known)
    return values.map(levels).astype(pd.CategoricalDtype(list(levels.values()), ordered=True))
