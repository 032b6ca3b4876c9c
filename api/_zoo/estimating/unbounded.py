"""Data on which a likelihood is highest where some coefficients are infinite."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from heckzoo._design.identification import one_sided_levels
from heckzoo._errors import DataError, listed
from heckzoo._results.entry import Entry
from heckzoo._results.layout import Layout
from heckzoo._results.optimum import Optimum
from heckzoo.models.coefficients import SITE
from heckzoo.models.predictors import Predictor, by_predictors
from heckzoo.models.separation import find_limit
from heckzoo.samplers.general.surface import Tilt

SINGULAR = "the errors' covariance matrix is nearly singular: the likelihood is highest where errors are perfectly correlated"
_LEAST_MARGIN = 12.0  # a probit index that leaves a row's other response no chance


class Separation:
    """The rows that some coefficients predict perfectly. Where those are all of an equation's, it raises.

    ``free`` marks the selection equation's columns that count, if only some do.
    """

    def __init__(self, entry: Entry, weights: np.ndarray | None, free: np.ndarray | None = None) -> None:
        self.entry = entry
        self.counted = [design.used & (True if weights is None else weights > 0) for design in entry.designs]
        description = by_predictors(entry.function, entry.kwargs)
        if description is not None and free is None:
            predictors = description.predictors(entry.kwargs)
        else:
            w = entry.kwargs["w"]
            predictors = [Predictor(SITE, slice(w.shape[1]), w, entry.designs[0].sides)]
            if free is not None:
                predictors = [predictors[0]._replace(part=np.flatnonzero(free), matrix=w[:, free])]
        self.limit = limit = find_limit(predictors, len(entry.terms), weights)
        if limit is None:
            return
        is_complete = any(
            (rows == own).all() for rows, own in zip(limit.separated, self.counted, strict=False)
        )
        if is_complete or limit.least_margin < _LEAST_MARGIN or entry.has_users_likelihood:
            self.refuse("drop it")

    def _in_data_units(self) -> np.ndarray:
        """The step to the limit, and one across the directions in which the likelihood is flat there."""
        assert self.limit is not None
        terms = self.entry.terms
        across = self.limit.flat @ np.sqrt(np.arange(2, self.limit.flat.shape[1] + 2))
        steps = np.array([self.limit.shift, across]) @ terms.to_data_units()[0].T
        return np.where(np.abs(steps) * terms.scale / terms.response_scale > 1e-6, steps, 0.0)

    def _causes(self) -> Iterator[tuple[str, int]]:
        """For each equation that has such rows: what predicts them, and their number."""
        assert self.limit is not None
        entry, terms = self.entry, self.entry.terms
        is_infinite = self._in_data_units()[0] != 0
        for design, rows, counted in zip(entry.designs, self.limit.separated, self.counted, strict=False):
            if rows.any():
                own = is_infinite & (terms.equation == design.name)
                columns = terms.name[own & ~terms.intercept].tolist() or terms.name[own].tolist()
                what = "selection" if design.name == "selection" else repr(design.label)
                names = one_sided_levels(design, entry.table, counted) or columns
                yield f"{listed(names)} predicts {what} perfectly", int(rows.sum())

    def refuse(self, advice: str = "drop it, or use 'ml', which estimates the others") -> None:
        if self.limit is not None:
            raise DataError(
                f"{next(self._causes())[0]} in some or all rows, so the likelihood has no maximum; "
                f"{advice}, or use sample(), whose prior keeps the coefficient finite"
            )

    def tilt(self, place: np.ndarray) -> Tilt:
        """What takes a likelihood to its limit. ``place`` takes the coefficients to its coordinates."""
        if self.limit is None:
            return Tilt(np.zeros(len(place)), np.zeros(len(place)), np.zeros((len(place), len(place))))
        flat = place @ self.limit.flat
        return Tilt(place @ self.limit.shift, np.zeros(len(place)), self.entry.n_obs * flat @ flat.T)

    def steps(self, layout: Layout) -> np.ndarray:
        """``Optimum.limit``, for these rows."""
        terms = self.entry.terms
        steps = np.zeros((2, len(layout.index)))
        if self.limit is not None:
            steps[:, layout.index.get_indexer(list(zip(terms.equation, terms.name, strict=True)))] = (
                self._in_data_units()
            )
        return steps

    def at_limit(self, optimum: Optimum) -> Optimum:
        """From the maximum of the tilted likelihood."""
        if self.limit is None:
            return optimum
        steps = self.steps(optimum.layout)
        causes = " and ".join(f"{cause} in {count} row{'s' * (count > 1)}" for cause, count in self._causes())
        rows = listed([":".join(row) for row in optimum.layout.index[steps.any(0)]])
        notes = [
            f"{causes}, so there is no finite estimate of {rows}; the others are estimated at that limit"
        ]
        return replace(optimum, point=optimum.point + steps[0], limit=steps, notes=notes + optimum.notes)
