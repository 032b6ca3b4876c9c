"""The posterior over sets of included terms."""

from collections.abc import Iterable
from typing import Any

import jax
import numpy as np
import pandas as pd

from heckzoo._errors import FitWarning, NotOffered, listed, warn
from heckzoo._results.cartesian import cartesian_set
from heckzoo._results.entry import Entry
from heckzoo.models.coefficients import SITE
from heckzoo.samplers.driver import map_draws
from heckzoo.samplers.kernel import Sites

Term = tuple[str, str]
_FEWEST, _ENOUGH = 25, 400  # draws of one model: for any summary, and for one without a warning
_NEGLIGIBLE = 0.04  # an inclusion probability up to which a Cartesian set leaves a term out of account


def _inclusion(sites: Sites, prior: Any) -> jax.Array:
    coefficients = prior.coefficients
    residual = 1.0 if coefficients.prior.relative is None else prior.residual(sites)
    return coefficients.prior.inclusion(coefficients.hyper(sites), coefficients.own(sites[SITE], residual))


class ModelSpace:
    """Indicators are drawn afterwards, given each draw, so that every sampler gives them."""

    def __init__(self, entry: Entry, pooled: Sites, seed: int) -> None:
        prior = entry.kwargs["prior"]
        terms = entry.terms
        with jax.enable_x64(True):
            chances = map_draws(_inclusion, pooled, prior, size=1000)
        labels = pd.MultiIndex.from_arrays([terms.equation, terms.name], names=["equation", "term"])
        candidates = prior.coefficients.prior.candidates
        self.pip = pd.Series(chances.mean(0), labels)[~terms.intercept]
        self.candidates = labels[candidates]
        self._always = set(labels[~candidates])
        self.included = (
            np.random.default_rng(seed).random((len(chances), candidates.sum())) < chances[:, candidates]
        )

    def median(self) -> list[Term]:
        return list(self.pip.index[self.pip > 0.5])

    def visited(self) -> pd.DataFrame:
        """Every model drawn, the most frequent first."""
        packed, counts = np.unique(np.packbits(self.included, axis=1), axis=0, return_counts=True)
        order = np.argsort(-counts, kind="stable")
        patterns = pd.DataFrame(
            np.unpackbits(packed[order], axis=1, count=len(self.candidates)) == 1, columns=self.candidates
        )
        patterns = patterns.reindex(columns=self.pip.index, fill_value=True).to_numpy()
        terms = list(self.pip.index)
        models = [[terms[j] for j in np.flatnonzero(pattern)] for pattern in patterns]
        shares = counts[order] / counts.sum()
        return pd.DataFrame(
            {"probability": shares, "cumulative": shares.cumsum(), "size": patterns.sum(1), "terms": models}
        )

    def cartesian(self, level: float) -> pd.DataFrame:
        counted = self.pip[self.candidates].to_numpy() > _NEGLIGIBLE
        if not counted.any():
            raise NotOffered(
                f"no candidate has an inclusion probability above {_NEGLIGIBLE}, so there is no set"
            )
        included = self.included[:, counted]
        names = list(self.candidates[counted])
        found = cartesian_set(included, level)
        rows = []
        for number, (group, dropped) in enumerate(zip(found.groups, found.dropped, strict=True)):
            for pattern in reversed(range(dropped, len(group.counts))):
                draw = included[(group.labels == pattern).argmax()]
                rows.append(
                    {
                        "group": number,
                        "terms": [names[j] for j in group.columns],
                        "included": [names[j] for j in group.columns if draw[j]],
                        "probability": group.counts[pattern] / len(included),
                    }
                )
        table = pd.DataFrame(rows)
        table.attrs["probability"] = found.probability
        return table

    def given(self, model: str | Iterable[Term | str]) -> tuple[np.ndarray, pd.MultiIndex]:
        """Which draws have exactly these terms, and the candidates that this leaves out."""
        if isinstance(model, str) and model != "median":
            raise ValueError(f"model must be 'median' or a list of (equation, term), not {model!r}")
        wanted = {
            tuple(t.split(":", 1) if isinstance(t, str) else t)
            for t in (self.median() if model == "median" else model)
        }
        if unknown := wanted - set(self.candidates) - self._always:
            raise ValueError(f"the model has no term {listed(':'.join(term) for term in unknown)}")
        pattern = np.array([term in wanted for term in self.candidates])
        rows = (self.included == pattern).all(1)
        if rows.sum() < _FEWEST:
            raise ValueError(
                f"only {rows.sum()} draws have exactly these terms; take more draws, or fit that model by itself"
            )
        if rows.sum() < _ENOUGH:
            warn(f"only {rows.sum()} draws have exactly these terms, so these numbers are rough", FitWarning)
        return rows, self.candidates[~pattern]


def model_space(entry: Entry, pooled: Sites, seed: int) -> ModelSpace:
    entry.need_prior()
    if not entry.selects_variables:
        raise NotOffered("this needs a prior that selects variables, such as heckzoo.priors.SpikeSlab()")
    return ModelSpace(entry, pooled, seed)
