"""Group intercepts, which a formula asks for by ``(1 | id)``."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heckzoo._design.aliases import Aliases
from heckzoo._design.tables import column, complete_column, is_missing
from heckzoo._errors import DataError, listed, unknown_column

_TERM = re.compile(r"(^|\+)\s*\(\s*1\s*\|\s*(\w+)\s*\)\s*(?=[-+]|$)")


def without_intercepts(code: str, aliases: Aliases) -> tuple[str, list[str]]:
    """The right side of a formula less each such term, and the columns that those name."""
    names = []
    for _, alias in _TERM.findall(code):
        if alias not in aliases.columns:
            raise unknown_column(alias, aliases.of)
        names.append(aliases.columns[alias])
    rest = _TERM.sub("", code).strip()
    return f"1 {rest}" if not rest or (names and rest[0] in "+-") else rest, names


class Groups(NamedTuple):
    """The groups of a table's rows. Codes are positions among the ``labels``."""

    name: str
    codes: np.ndarray
    labels: pd.Index

    @classmethod
    def read(cls, table: pd.DataFrame, names: Sequence[str]) -> "Groups":
        name, *others = dict.fromkeys(names)
        if others:
            raise DataError(
                f"crossed or nested groups are not offered, and the formulas name {listed([name, *others])}; keep one "
                f"(1 | {name}), and write C({others[0]}) for fixed effects, or pass cluster= for a larger unit"
            )
        codes, labels = pd.factorize(complete_column(table, name, "group").to_numpy(object))
        if len(labels) == len(table):
            raise DataError(
                f"every group of {name!r} has one row, so its intercepts cannot be told from the errors; "
                f"leave out (1 | {name})"
            )
        if len(labels) < 3:
            raise DataError(f"{name!r} has too few groups to give their intercepts an SD; write C({name})")
        return cls(name, codes, pd.Index(list(labels), name=name, tupleize_cols=False))

    @property
    def first_rows(self) -> np.ndarray:
        return np.unique(self.codes, return_index=True)[1]

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Of each group's rows, on the last axis."""
        return group_totals(values, self.codes)

    def check_constant(self, values: Any, subject: str) -> None:
        own = np.asarray(values)
        if (differs := own != own[self.first_rows][self.codes]).any():
            raise DataError(
                f"{subject} varies within the group {self.name} = {self.labels.tolist()[self.codes[differs.argmax()]]!r}, but a "
                "group's rows share one likelihood; give each group one value"
            )

    def known(self, table: pd.DataFrame) -> np.ndarray:
        """The code of each of these rows."""
        values = column(table, self.name).astype(object)
        codes = self.labels.astype(object).get_indexer(values)
        if (codes < 0).any():  # a saved fit holds some kinds of label as text
            codes = np.where(codes < 0, self.labels.astype(str).get_indexer(values.astype(str)), codes)
        if (is_new := codes < 0).any():
            raise DataError(
                f"row {table.index[is_new.argmax()]} has {self.name} = {values.tolist()[is_new.argmax()]!r}, which is no group of "
                "the fit; for a new group leave out known_groups"
            )
        return codes

    def new(self, table: pd.DataFrame) -> np.ndarray:
        """Codes for these rows' own groups. A row without one is a group by itself."""
        if self.name not in table.columns:
            return np.arange(len(table))
        values = column(table, self.name)
        codes = np.where(is_missing(values), -1 - np.arange(len(table)), pd.factorize(values)[0])
        return pd.factorize(codes)[0]


def group_totals(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    order = np.argsort(codes, kind="stable")
    return np.add.reduceat(values[..., order], np.unique(codes[order], return_index=True)[1], axis=-1)
