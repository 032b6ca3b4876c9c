"""A whole entry from one function of the two linear predictors."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import jax
import numpy as np

from heckzoo._errors import DataError, NotOffered
from heckzoo._results.parameter_draws import ParameterDraws
from heckzoo._zoo.parts.own_sites import OwnSite, own_sites
from heckzoo._zoo.parts.pair import Pair, PairEntry
from heckzoo.models.coefficients import SITE, Coefficients
from heckzoo.models.expectations import Outcome
from heckzoo.models.selection.linear import Afresh, LinearModel, LinearPrior, RowsFunction, is_same_model
from heckzoo.models.selection.quadrature import Integrated, NotIntegrable, Support, find_support
from heckzoo.models.separation import probit
from heckzoo.models.terms import standardize
from heckzoo.samplers.heckman.linear_starts import Probe
from heckzoo.samplers.kernel import Arguments, Sites


def _check_options(pair: Pair) -> None:
    if pair.has_smooths:
        raise ValueError(
            "this model takes no s(x) terms; write a spline, such as cr(x, df=4, constraints='center')"
        )
    if pair.priors.smoothness is not None:
        raise ValueError("this model takes no s(x) terms, so Priors(smoothness=...) does not apply")
    for field in dataclasses.fields(pair.priors):
        if field.name != "coefficients" and getattr(pair.priors, field.name) is not None:
            raise ValueError(
                f"this model declares its errors' priors in its function, so Priors({field.name}=...) does not apply"
            )


class LinearEntry(PairEntry):
    """The sites that ``rows`` declares become the summary's rows under "errors"."""

    most_draws = 400
    has_users_likelihood = True

    def __init__(self, pair: Pair, function: RowsFunction) -> None:
        _check_options(pair)
        rows = Afresh(function)
        y = pair.designs[1].response
        self.rows = rows
        self.own: list[OwnSite] = own_sites(rows, y)
        super().__init__(pair, [site.block for site in self.own])
        self.dependence = tuple(site.name for site in self.own if site.bounded.any())
        self.function = LinearModel(rows)
        regressions = [design.regression for design in self.designs]
        w = standardize(regressions)[0][0]
        alpha = probit(w, ~np.isnan(y)).clip(-5, 5)
        with jax.enable_x64(True):
            mean, guesses, in_own_units = self._probe(w @ alpha, y)
        if not in_own_units:  # as under a log link, whose coefficients do not scale with the outcome
            regressions[1] = regressions[1]._replace(response=None)
        (w, x), self.terms = standardize(regressions)
        coefficients = Coefficients(self.priors.coefficients, self.terms)
        coefficients.refuse_relative()
        center = float(self.terms.response_center[-1])
        spread = float(self.terms.response_scale[-1])
        b = np.append(alpha, np.linalg.lstsq(x, (mean - center) / spread)[0])
        prior = LinearPrior(coefficients, center, spread, [guess | {SITE: b} for guess in guesses])
        self.kwargs = {"w": w, "x": x, "y": y, "prior": prior}
        self._first_guess = (guesses[0], w @ alpha, mean)

    def _probe(self, index: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, list[Sites], bool]:
        """A first ``mean``, guesses of the function's sites, and whether ``mean`` is in the outcome's units."""
        design = self.designs[1]
        by_name = sorted(self.own)  # as JAX flattens them
        probe = Probe(self.rows, index, y, np.concatenate([[], *(site.bounded for site in by_name)]) > 0)
        scaled = design.matrix / np.abs(design.matrix).max(0)
        least_squares = scaled @ np.linalg.lstsq(scaled[design.used], y[design.used])[0]
        mean = least_squares
        vector, height = probe.best(mean)
        self.is_location = probe.is_location(vector, mean)
        for intercept in () if self.is_location else probe.intercepts:
            constant = np.full(len(y), intercept)
            other, other_height = probe.best(constant)
            if other_height > height:
                mean = constant
                vector = other
                height = other_height
        densities = probe.log_densities(vector, mean)
        if (bad := ~np.isfinite(densities)).any():
            row = bad.argmax()
            state = "is not selected, so y is NaN" if np.isnan(y[row]) else f"has y = {y[row]:g}"
            raise DataError(
                f"the log density of y is {densities[row]} in {bad.sum()} rows at every start that was tried; "
                f"the first is row {self.table.index[row]}, which {state}"
            )
        self.selection_reads_outcome = probe.selection_reads_mean(vector, mean)
        self.is_independent = not self.selection_reads_outcome and probe.is_independent(vector, mean)
        self._fingerprint = {
            "log joint": height,
            "aside": float(probe.log_densities(vector + 0.5, mean).sum()),
        }
        return mean, probe.sites(vector, mean), mean is least_squares

    def fingerprint(self) -> Mapping[str, float]:
        return self._fingerprint | {f"site {site.name}": len(site.block.rows) for site in self.own}

    def contains(self, function: Callable[..., None]) -> bool:
        return is_same_model(function, self.function)

    def is_mass(self, j: int) -> np.ndarray:
        y = self.designs[j].response
        if j == 0:
            return super().is_mass(j)
        try:
            support = self._support
        except (NotOffered, NotIntegrable):  # then the values must tell
            return np.full(len(y), (y == y.round())[~np.isnan(y)].all())
        return np.isin(y, support.atoms) | (support.interval is None)

    @property
    def free_parameters(self) -> int:
        return len(self.terms) + sum(site.free for site in self.own)

    def candidates(self, kwargs: Arguments) -> list[Sites]:
        return kwargs["prior"].guesses

    def edge(self, sites: Sites) -> str | None:
        return next(filter(None, (site.edge(sites[site.name]) for site in self.own if site.is_latent)), None)

    def _own_values(self, parameters: ParameterDraws) -> Sites:
        return {site.name: site.values(parameters) for site in self.own if site.is_latent}

    def sites_at(self, parameters: ParameterDraws) -> Sites:
        own = {name: values[0] for name, values in self._own_values(parameters).items()}
        return own | {SITE: self.standardized_coefficients(parameters)}

    @cached_property
    def _support(self) -> Support:
        design = self.designs[1]
        try:
            return find_support(self.rows, *self._first_guess, design.response[design.used])
        except NotImplementedError:
            raise NotOffered("cannot predict the outcome: the distribution of y has no sample()") from None

    def selected_outcome(self, parameters: ParameterDraws, mean: Any, index: Any) -> Outcome:
        return Integrated(
            self.rows, self._own_values(parameters), index, mean, self.is_location, lambda: self._support
        )
