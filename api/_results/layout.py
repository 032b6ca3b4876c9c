"""The quantities that a model reports, and the rows of the summary that they fill."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Block(NamedTuple):
    """One variable of ``idata``, in the data's units."""

    name: str
    rows: Sequence[tuple[str, str]]  # its (equation, term) in the summary
    labels: Sequence[str] | None = None  # its coordinates; None for a scalar
    support: str = "real"  # or "positive", "correlation": the scale on which intervals are symmetric
    source: tuple[str, Any] | None = None  # a deterministic site and an index on its last axis, if not `name`

    @classmethod
    def coefficients(cls, equation: str, terms: Sequence[str]) -> "Block":
        return cls(equation, [(equation, term) for term in terms], terms)

    @classmethod
    def error(cls, name: str, support: str) -> "Block":
        return cls(name, [("errors", name)], None, support)


@dataclass(frozen=True)
class Layout:
    blocks: Sequence[Block]

    @property
    def index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_tuples(
            [row for block in self.blocks for row in block.rows], names=["equation", "term"]
        )

    @property
    def supports(self) -> np.ndarray:
        return np.array([block.support for block in self.blocks for _ in block.rows])

    def variables(self, sites: Mapping[str, Any]) -> dict[str, np.ndarray]:
        return {
            b.name: sites[b.name] if b.source is None else sites[b.source[0]][..., b.source[1]]
            for b in self.blocks
        }

    def flatten(self, sites: Mapping[str, Any]) -> np.ndarray:
        """The variables side by side on a last axis, in the order of ``index``."""
        values = self.variables(sites)
        return np.concatenate(
            [values[b.name][..., None] if b.labels is None else values[b.name] for b in self.blocks], axis=-1
        )

    def grouped(self, table: pd.DataFrame) -> pd.DataFrame:
        """``table`` with each equation's rows together."""
        return table.iloc[np.argsort(pd.factorize(table.index.get_level_values(0))[0], kind="stable")]
