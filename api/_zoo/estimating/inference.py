"""The options that choose a likelihood fit's weights and standard errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from heckzoo._design.tables import complete_column, read_weights
from heckzoo._errors import DataError, choose
from heckzoo.estimators.sandwich import sandwich
from heckzoo.numerics.newton import is_concave

_FEW_CLUSTERS = 30


@dataclass(frozen=True)
class Inference:
    """Checked values of ``cov``, ``cluster`` and ``weights``."""

    cov: str
    clusters: np.ndarray | None
    weights: np.ndarray | None

    @classmethod
    def read(
        cls,
        data: pd.DataFrame,
        cov: str | None = None,
        cluster: str | None = None,
        weights: str | None = None,
    ) -> "Inference":
        cov = cov or ("cluster" if cluster is not None else "hessian" if weights is None else "robust")
        choose("cov", cov, ("hessian", "robust", "cluster"))
        if cov == "cluster" and cluster is None:
            raise ValueError("cov='cluster' needs cluster='column'")
        if cov == "hessian" and cluster is not None:
            raise ValueError("cov='hessian' cannot be clustered")
        codes = None
        numbers = None if weights is None else read_weights(data, weights)
        if cluster is not None:
            counted = np.ones(len(data), bool) if numbers is None else numbers > 0
            codes = np.zeros(len(data), int)
            codes[counted] = pd.factorize(complete_column(data, cluster, "cluster")[counted])[0]
            if codes.max() < 1:
                raise DataError(f"the cluster column {cluster!r} has only one value")
        return cls(cov if codes is None else "cluster", codes, numbers)

    @property
    def label(self) -> str:
        if self.clusters is not None:
            return f"clustered ({self.clusters.max() + 1} clusters)"
        return {"hessian": "Hessian", "robust": "robust"}[self.cov]

    @property
    def scale(self) -> float:
        """The mean weight. The search divides by it, so that its tolerances mean the same for any weights."""
        return 1.0 if self.weights is None else float(self.weights.mean())

    @property
    def relative_weights(self) -> np.ndarray | None:
        return None if self.weights is None else self.weights / self.scale

    def notes(self) -> list[str]:
        if self.clusters is None or self.clusters.max() + 1 >= _FEW_CLUSTERS:
            return []
        return [f"with only {self.clusters.max() + 1} clusters, standard errors tend to be too small"]

    def covariance(self, hessian: np.ndarray, scores: Callable[[], np.ndarray] | None) -> np.ndarray:
        """From the derivatives under ``relative_weights``; NaN unless the Hessian is negative definite."""
        if not is_concave(hessian):
            return np.full_like(hessian, np.nan)
        bread = np.linalg.inv(-hessian)
        if scores is None or self.cov == "hessian":
            return bread / self.scale
        return sandwich(bread, scores(), self.clusters)
