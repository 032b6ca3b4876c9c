"""Value labels, as Stata, SPSS and R's haven attach them to codes."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from heckzoo._errors import DataWarning, listed, warn
from heckzoo._reading.numerals import is_number
from heckzoo._reading.spellings import YES_NO, spelled, tidy

# A factor's categories carry its codebook, since pandas passes that object on when rows are chosen, sorted or
# merged, and when the column is renamed. It makes a new one when the categories change.
_CODEBOOK = "_heckzoo_codebook"


def codebook(values: pd.Series) -> Mapping[str, float] | None:
    """The code of each label, those that no row has included, for a factor that was made from value labels."""
    is_factor = isinstance(values.dtype, pd.CategoricalDtype)
    return getattr(values.cat.categories, _CODEBOOK, None) if is_factor else None


def keep_codebook(factor: pd.Categorical, codes: Mapping[str, float]) -> pd.Categorical:
    setattr(factor.categories, _CODEBOOK, dict(codes))
    return factor


def _distinct(labels: dict[Any, str]) -> dict[Any, str]:
    """Codes that share a label are told apart by their numbers."""
    uses = Counter(labels.values())
    return {
        code: label if label and uses[label] == 1 else f"{label} ({spelled(code)})".strip()
        for code, label in labels.items()
    }


def _pairs(labels: dict[Any, str]) -> str:
    return listed(f"{spelled(code)} = {label}" for code, label in labels.items())


def _factor(values: pd.Series, known: dict[Any, str], labels: dict[Any, str]) -> pd.Series:
    levels = _distinct(known)
    factor = pd.Categorical(values.map(levels), list(levels.values()), ordered=True)
    numbered = {code: tidy(label) for code, label in labels.items() if isinstance(code, int | float)}
    codes = {label: float(code) for code, label in (_distinct(numbered) | levels).items()}
    return pd.Series(keep_codebook(factor, codes))


def labelled(name: str, values: pd.Series, labels: dict[Any, str]) -> pd.Series:
    """Yes and no become 1 and 0, other 0/1 codes stay, and any other fully labelled column is a factor."""
    present = sorted(values.dropna().unique())
    known = {code: tidy(labels[code]) for code in present if code in labels}
    if len(known) < len(present):
        if known:
            example = spelled(max(known, key=abs))
            warn(
                f"column {name!r} keeps its numbers, though some have labels: {_pairs(known)}; list any that mean "
                f"no answer, as in missing={{{name!r}: {example}}}",
                DataWarning,
            )
        return values
    answers = {code: YES_NO.get(label.lower()) for code, label in known.items()}
    if None not in answers.values() and len(set(answers.values())) == len(answers):
        if any(code != answer for code, answer in answers.items()):
            warn(
                f"column {name!r} now has 1 for yes and 0 for no, where the file has {_pairs(known)}; "
                "labels=False keeps the file's codes",
                DataWarning,
            )
        return values.map(answers)
    if set(present) <= {0, 1} or all(label == spelled(code) for code, label in known.items()):
        return values
    if sum(is_number(label) and label != spelled(code) for code, label in known.items()) > len(known) / 2:
        warn(
            f"column {name!r} has labels that are other numbers than their codes, {_pairs(known)}, and now holds "
            "the labels; labels=False keeps the file's codes",
            DataWarning,
        )
    return _factor(values, known, labels)
