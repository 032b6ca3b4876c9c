"""The sampling units of a table's rows, and their strata."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from heckzoo._design.tables import complete_column, is_missing
from heckzoo._errors import DataError, choose, listed
from heckzoo._reading import YES_NO

SINGLE_PSU = ("certainty", "scaled", "centered")


def read_members(table: pd.DataFrame, subpop: str) -> np.ndarray:
    """The rows of a subpopulation."""
    values = complete_column(table, subpop, "subpop").astype(object)
    flags = values.map(
        lambda value: YES_NO.get(value.strip().lower(), value) if isinstance(value, str) else value
    )
    if not flags.isin([0, 1]).all():
        raise DataError(
            f"the subpop column {subpop!r} must be 0/1, true/false or yes/no, but holds {listed(values.unique())}"
        )
    if not flags.any():
        raise DataError(f"the subpopulation {subpop!r} is empty: no row that the model can use is in it")
    return flags.to_numpy(bool)


class Units(NamedTuple):
    """Codes run from 0. A unit whose rows were all left out of the fit is still there, and adds zeros."""

    of_rows: np.ndarray
    strata: np.ndarray  # of the units
    single_psu: str | None = None

    @classmethod
    def of_clusters(cls, table: pd.DataFrame, cluster: str, counted: np.ndarray) -> "Units":
        """In one stratum. A cluster without any ``counted`` row is none."""
        codes = np.zeros(len(table), int)
        codes[counted] = pd.factorize(complete_column(table, cluster, "cluster")[counted])[0]
        if codes.max() < 1:
            raise DataError(f"the cluster column {cluster!r} has only one value")
        return cls(codes, np.zeros(codes.max() + 1, int))

    @classmethod
    def of_survey(
        cls,
        table: pd.DataFrame,
        dropped: pd.DataFrame,
        strata: str | None,
        cluster: str | None,
        single_psu: str | None,
    ) -> "Units":
        """A unit is a cluster within a stratum, or without clusters a row. A stratum without a fitted row is left out."""
        if single_psu is not None:
            choose("single_psu", single_psu, SINGLE_PSU)
        names = {role: name for role, name in (("strata", strata), ("cluster", cluster)) if name is not None}
        kept = {role: complete_column(table, name, role).to_numpy(object) for role, name in names.items()}
        is_known = np.ones(len(dropped), bool)
        for name in names.values() if len(dropped) else ():
            is_known &= ~is_missing(dropped[name])
        rows = pd.DataFrame({"strata": 0, "cluster": np.arange(len(table) + is_known.sum())})
        for role, name in names.items():
            rows[role] = np.append(
                kept[role], dropped[name].to_numpy(object)[is_known] if len(dropped) else []
            )
        rows = rows[rows["strata"].isin(rows["strata"][: len(table)])]
        stratum, labels = pd.factorize(rows["strata"])
        unit = pd.factorize(stratum * len(rows) + pd.factorize(rows["cluster"])[0])[0]
        units = cls(unit[: len(table)], stratum[np.unique(unit, return_index=True)[1]], single_psu)
        if units.df < 1:
            raise DataError("every stratum has only one unit, so the design has no degrees of freedom")
        if (lonely := units.sizes == 1).any() and single_psu is None:
            raise DataError(
                f"the stratum {listed(labels[lonely])} has only one unit, so no variance of its own; merge it with "
                "another, or choose single_psu='certainty' (it adds nothing), 'scaled' (it adds as much as an average "
                "stratum) or 'centered' (it is measured from the mean of all units)"
            )
        return units

    @property
    def sizes(self) -> np.ndarray:
        """The number of units in each stratum."""
        return np.bincount(self.strata)

    @property
    def df(self) -> int:
        return len(self.strata) - len(self.sizes)

    @property
    def inflation(self) -> float:
        return 1 / np.mean(self.sizes > 1) if self.single_psu == "scaled" else 1.0

    def variance(self, scores: np.ndarray) -> np.ndarray:
        """Of the scores' total, with units drawn with replacement within their strata."""
        totals = np.column_stack([np.bincount(self.of_rows, own, len(self.strata)) for own in scores.T])
        sizes = self.sizes[self.strata, None]
        centers = np.column_stack([np.bincount(self.strata, own) for own in totals.T])[self.strata] / sizes
        if self.single_psu == "centered":
            centers = np.where(sizes == 1, totals.mean(0), centers)
        gaps = (totals - centers) * np.sqrt(sizes / np.maximum(sizes - 1, 1))
        return self.inflation * gaps.T @ gaps

    def resampled(self, rng: np.random.Generator) -> np.ndarray:
        """What multiplies each row's weight in one bootstrap replicate: a stratum of n units draws n - 1 (Rao and Wu 1988)."""
        sizes = self.sizes
        order = np.argsort(self.strata, kind="stable")
        drawn = np.repeat(np.cumsum(sizes) - sizes, sizes - 1) + rng.integers(np.repeat(sizes, sizes - 1))
        own = sizes[self.strata]
        factors = np.bincount(order[drawn], minlength=len(order)) * own / np.maximum(own - 1, 1)
        factors[own == 1] = 2 * rng.integers(2, size=(own == 1).sum()) if self.single_psu == "centered" else 1
        return factors[self.of_rows]
