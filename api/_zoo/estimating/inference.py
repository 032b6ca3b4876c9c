"""The options that choose a fit's weights and standard errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from heckzoo._design.survey import Units
from heckzoo._design.tables import complete_column, read_weights
from heckzoo._errors import choose, whole
from heckzoo._results.entry import Entry
from heckzoo._results.results import OF_SURVEYS
from heckzoo.models.node import positive
from heckzoo.numerics.newton import is_concave

_FEW_CLUSTERS = 30
_FEW_DF = 12


def _replicate_factors(scale: Any, count: int) -> np.ndarray:
    known = {"brr": 1 / count, "bootstrap": 1 / count, "jackknife": (count - 1) / count, "sdr": 4 / count}
    if scale is None or isinstance(scale, str):
        choose(
            "with replicate_weights, replicate_scale is the factor in the survey's documentation, or it",
            scale,
            known,
        )
        scale = known[str(scale)]
    if np.shape(scale) not in ((), (count,)):
        raise ValueError(f"replicate_scale has {np.size(scale)} values, for {count} replicate weights")
    return np.broadcast_to(positive("replicate_scale", scale), count)


@dataclass(frozen=True)
class Inference:
    """Checked options. ``cov`` is "hessian", "robust", "bootstrap" or "replicates"; ``units`` None stands for the rows."""

    cov: str = "hessian"
    weights: np.ndarray | None = None
    units: Units | None = None
    design: str | None = None  # of a survey, in words
    df: int | None = None  # a survey's
    replicates: int = 0
    seed: int = 0
    progress: bool | None = None
    replicate_weights: np.ndarray | None = field(default=None, repr=False)  # (replicates, rows)
    replicate_factors: np.ndarray | None = None

    @classmethod
    def read(
        cls,
        entry: Entry,
        cov: str | None = None,
        cluster: str | None = None,
        weights: str | None = None,
        strata: str | None = None,
        subpop: str | None = None,
        single_psu: str | None = None,
        replicate_weights: Sequence[str] | None = None,
        replicate_scale: Any = None,
        replicates: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> "Inference":
        """The entry already has only the rows of any ``subpop``."""
        table = entry.table
        given = dict(zip(OF_SURVEYS, (strata, subpop, single_psu, replicate_weights), strict=True))
        is_survey = any(value is not None for value in given.values())
        cov = cov or ("robust" if is_survey or cluster is not None or weights is not None else "hessian")
        choose("cov", cov, ("hessian", "robust", "cluster", "bootstrap"))
        if cov == "cluster" and cluster is None:
            raise ValueError("cov='cluster' needs cluster='column'")
        if cov == "hessian" and (cluster is not None or is_survey):
            raise ValueError("cov='hessian' cannot be clustered, or follow a survey's design")
        if cov != "bootstrap" and (replicates, seed, progress) != (None, None, None):
            raise ValueError("replicates, seed and progress are for cov='bootstrap'")
        numbers = None if weights is None else read_weights(table, weights)
        if (groups := entry.groups) is not None:
            for name in filter(
                None,
                (
                    weights,
                    strata,
                    cluster,
                    *(() if isinstance(replicate_weights, str) else replicate_weights or ()),
                ),
            ):
                groups.check_constant(complete_column(table, name, "design's").to_numpy(object), repr(name))
            if cov != "hessian" and replicate_weights is None:
                cluster = cluster or groups.name
        own: dict[str, Any] = {}
        if cov == "bootstrap":
            count = whole("replicates", 500 if replicates is None else replicates, 2)
            own = {"replicates": count, "seed": whole("seed", seed or 0, 0), "progress": progress}
        domain = f"; subpopulation {subpop}" * (subpop is not None)
        if replicate_weights is not None:
            if weights is None or cov != "robust" or (strata, cluster, single_psu) != (None, None, None):
                raise ValueError(
                    "replicate_weights need weights, and take the place of strata, cluster and cov"
                )
            if isinstance(replicate_weights, str) or (count := len(replicate_weights)) < 2:
                raise ValueError("replicate_weights must be a list of two or more columns")
            return cls(
                "replicates",
                numbers,
                design=f"{count} replicate weights, {count - 1} degrees of freedom{domain}",
                df=count - 1,
                replicates=count,
                replicate_weights=np.array([read_weights(table, name) for name in replicate_weights]),
                replicate_factors=_replicate_factors(replicate_scale, count),
            )
        if replicate_scale is not None:
            raise ValueError("replicate_scale is for replicate_weights")
        if is_survey:
            own["units"] = units = Units.of_survey(
                table, entry.designs[0].dropped, strata, cluster, single_psu
            )
            own["df"] = units.df
            count = len(units.sizes)
            own["design"] = (
                f"{count} strat{'a' if count > 1 else 'um'}, {len(units.strata)} units, {units.df} degrees of freedom{domain}"
            )
        elif cluster is not None:
            own["units"] = Units.of_clusters(
                table, cluster, np.ones(len(table), bool) if numbers is None else numbers > 0
            )
        return cls("robust" if cov == "cluster" else cov, numbers, **own)

    @property
    def label(self) -> str:
        if self.cov == "bootstrap":
            clusters = "" if self.units is None or self.design else f" of {len(self.units.strata)} clusters"
            return f"bootstrap ({self.replicates} replicates{clusters})"
        if self.design:
            return "replicate" if self.cov == "replicates" else "linearised"
        if self.units is not None:
            return f"clustered ({len(self.units.strata)} clusters)"
        return {"hessian": "Hessian", "robust": "robust"}[self.cov]

    @property
    def scale(self) -> float:
        """The mean weight. The search divides by it, so that its tolerances mean the same for any weights."""
        return 1.0 if self.weights is None else float(self.weights.mean())

    @property
    def relative_weights(self) -> np.ndarray | None:
        return None if self.weights is None else self.weights / self.scale

    def notes(self) -> list[str]:
        if self.df is not None:
            return [
                f"with only {self.df} degrees of freedom, standard errors are rough, and may be too small"
            ] * (self.df < _FEW_DF)
        if self.units is None or len(self.units.strata) >= _FEW_CLUSTERS:
            return []
        return [f"with only {len(self.units.strata)} clusters, standard errors tend to be too small"]

    def variance(self, scores: np.ndarray) -> np.ndarray:
        """Of the total of the rows' weighted ``scores``."""
        if self.replicate_weights is not None and self.weights is not None:
            changes = (self.replicate_weights / np.where(self.weights > 0, self.weights, np.inf) - 1) @ scores
            return (changes.T * self.replicate_factors) @ changes
        return scores.T @ scores if self.units is None else self.units.variance(scores)

    def covariance(self, hessian: np.ndarray, scores: Callable[[], np.ndarray] | None) -> np.ndarray:
        """From the derivatives under ``relative_weights``; NaN unless the Hessian is negative definite.

        Where there are replicates, it is their linear approximation.
        """
        if not is_concave(hessian):
            return np.full_like(hessian, np.nan)
        bread = np.linalg.inv(-hessian)
        if scores is None or self.cov == "hessian":
            return bread / self.scale
        return bread @ self.variance(scores()) @ bread
