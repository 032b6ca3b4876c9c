"""A model function whose rows' likelihoods are raised to their weights (Savitsky and Toth 2016)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from jax import Array
from numpyro.primitives import Messenger


class _Weigh(Messenger):
    def __init__(self, weights: Array) -> None:
        self.weights = weights
        super().__init__()

    def process_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] == "sample" and msg["name"] == "y":
            msg["scale"] = self.weights


@dataclass(frozen=True)
class Weighted:
    """It takes ``weights`` beside the arguments of ``function``."""

    function: Callable[..., None]

    @property
    def by_predictors(self) -> Any:
        return getattr(self.function, "by_predictors", None)

    def __call__(self, *, weights: Array, **kwargs: Any) -> None:
        with _Weigh(weights):
            self.function(**kwargs)
