"""What a sampler or an estimator found, as far as predictions and simulations need to know."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from heckzoo._results.scenarios import Scenarios


class Findings(ABC):
    problems: list[str]  # the reasons why it has not converged
    notes: list[str]  # doubts that are not failures to converge

    @abstractmethod
    def scenarios(self, most: int) -> Scenarios:
        """Values of the parameters from which ``describe`` can tell a quantity's uncertainty."""

    @abstractmethod
    def describe(self, values: np.ndarray, has_mean: bool, is_probability: bool) -> dict[str, np.ndarray]:
        """The four summary columns, from a quantity's value in each scenario."""

    @abstractmethod
    def some(self, count: int, seed: int) -> Scenarios:
        """Parameters to simulate from: ``count`` draws, or one point."""

    def row_weights(self, table: pd.DataFrame) -> np.ndarray:
        return np.ones(len(table))
