"""The quantities that a model reports, and the rows of the summary that they fill."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heckzoo._results.ranges import Ranges


def variable_name(text: str) -> str:
    """``text`` as netCDF can name a variable."""
    return re.sub(r"[\x00-\x1f\x7f]|^\.+$", "_", text.replace("/", "|"))


class Block(NamedTuple):
    """One variable of ``idata``, in the data's units."""

    name: str
    rows: Sequence[tuple[str, str]]  # its (equation, term) in the summary
    labels: Sequence[str] | None = None  # its coordinates; None for a scalar
    #: a range of ``Ranges``, such as "real", "positive" or "correlation"; or one for each row
    support: str | Sequence[str] = "real"
    source: tuple[str, Any] | None = None  # a deterministic site and an index on its last axis, if not `name`
    axes: int = 1  # of the site, which a matrix has more of
    is_derived: bool = False  # whether it follows from the other blocks
    measures_dependence: bool = False  # of the errors, as a correlation that is not derived does anyway

    def values(self, sites: Mapping[str, Any]) -> np.ndarray:
        if self.source is not None:
            return sites[self.source[0]][..., self.source[1]]
        values = sites[self.name]
        return values.reshape(*values.shape[: values.ndim - self.axes], -1) if self.axes > 1 else values

    @classmethod
    def coefficients(cls, equation: str, terms: Sequence[str]) -> "Block":
        return cls(equation, [(equation, term) for term in terms], terms)

    @classmethod
    def error(cls, name: str, support: str) -> "Block":
        return cls(name, [("errors", name)], None, support)


@dataclass(frozen=True)
class Layout:
    blocks: Sequence[Block]

    @cached_property
    def index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_tuples(
            [row for block in self.blocks for row in block.rows], names=["equation", "term"]
        )

    @property
    def supports(self) -> np.ndarray:
        return np.concatenate([np.broadcast_to(np.array(b.support), len(b.rows)) for b in self.blocks])

    @property
    def is_derived(self) -> np.ndarray:
        return np.array([block.is_derived for block in self.blocks for _ in block.rows])

    @property
    def is_dependence(self) -> np.ndarray:
        """Marks the rows that measure the errors' dependence, and each of their correlations once."""
        marked = np.array([block.measures_dependence for block in self.blocks for _ in block.rows])
        return marked | ((self.supports == "correlation") & ~self.is_derived)

    @property
    def is_correlation(self) -> np.ndarray:
        """Those of them that lie between -1 and 1."""
        return self.is_dependence & Ranges(self.supports).is_bounded

    @property
    def zero_if_independent(self) -> np.ndarray:
        """The free ones among them; but none if independence lies at an end of a range, where no test is chi-square."""
        rows = self.is_dependence & ~self.is_derived
        return rows & Ranges(self.supports[rows]).holds_zero.all()

    @property
    def correlations(self) -> pd.MultiIndex:
        return self.index[self.is_correlation]

    def variables(self, sites: Mapping[str, Any]) -> dict[str, np.ndarray]:
        return {block.name: block.values(sites) for block in self.blocks}

    def flatten(self, sites: Mapping[str, Any]) -> np.ndarray:
        """The variables side by side on a last axis, in the order of ``index``."""
        values = self.variables(sites)
        return np.concatenate(
            [values[b.name][..., None] if b.labels is None else values[b.name] for b in self.blocks], axis=-1
        )

    def grouped(self, table: pd.DataFrame) -> pd.DataFrame:
        """``table`` with each equation's rows together."""
        return table.iloc[np.argsort(pd.factorize(table.index.get_level_values(0))[0], kind="stable")]
