"""The spike-and-slab priors of Iqbal, Ogundimu and Rubio (2023)."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from heckzoo.models.node import positive
from heckzoo.models.priors.fixed import INTERCEPT_SD, each
from heckzoo.models.priors.protocol import Hyper, InclusionPrior
from heckzoo.models.priors.scale_mixture import FAMILIES, ScaleMixture, TwoComponents
from heckzoo.models.terms import Terms
from heckzoo.numerics import draws

RATE = "inclusion_rate"


def _family(name: str, value: str) -> int:
    if value not in FAMILIES:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, FAMILIES))}, not {value!r}")
    return FAMILIES.index(value)


def _rate(value: Any) -> Any:
    if isinstance(value, str) and value == "sparse":
        return value
    if (
        isinstance(value, str)
        or np.shape(value) not in ((), (2,))
        or (np.ndim(value) == 0 and not 0 < value < 1)
    ):
        raise ValueError(
            f"rate must be a probability, the pair (a, b) of a Beta prior, or 'sparse', not {value!r}"
        )
    return positive("rate", value)


class SpikeSlab(InclusionPrior):
    """Each slope comes from a narrow spike or a wide slab.

    Scales refer to standardised covariates. Families and scales may be dicts keyed by ``"equation"``,
    ``"term"`` or ``"equation:term"``.

    Parameters
    ----------
    spike, slab : str or dict
        "normal", "laplace" or "student-t".
    spike_scale, slab_scale, intercept_scale : float or dict, optional
        In the outcome's own units. By default the paper's calibration.
    df : float
        Of a Student-t family.
    rate : float, pair or "sparse"
        The prior inclusion probability, the (a, b) of a Beta prior on it, or Beta(1, number of candidates).
    keep : sequence of str
        Terms that are always in the slab.
    prior_class : int
        Under 2, the outcome's scales are multiples of its conditional error SD.
    scale_outcome : bool
        Whether default scales refer to the standardised outcome.
    """

    spike: Any  # a family by name, until ``calibrate`` makes it a ScaleMixture
    slab: Any

    def __init__(
        self,
        *,
        spike: str | Mapping[str, str] = "normal",
        slab: str | Mapping[str, str] = "normal",
        spike_scale: Any = None,
        slab_scale: Any = None,
        intercept_scale: Any = None,
        df: float = 3.0,
        rate: float | tuple[float, float] | str = (1.0, 1.0),
        keep: Sequence[str] = (),
        prior_class: int = 1,
        scale_outcome: bool = True,
    ) -> None:
        if prior_class not in (1, 2):
            raise ValueError(f"prior_class must be 1 or 2, not {prior_class!r}")
        self.spike = spike
        self.slab = slab
        self._families()
        self.spike_scale = each(positive, "spike_scale", spike_scale)
        self.slab_scale = each(positive, "slab_scale", slab_scale)
        self.intercept_scale = each(positive, "intercept_scale", intercept_scale)
        if (
            isinstance(self.spike_scale, float)
            and isinstance(self.slab_scale, float)
            and spike_scale >= slab_scale
        ):
            raise ValueError(f"the spike ({spike_scale}) must be narrower than the slab ({slab_scale})")
        self.df = positive("df", df)
        self.rate = _rate(rate)
        self.keep = (keep,) if isinstance(keep, str) else tuple(keep)
        self.prior_class = prior_class
        self.scale_outcome = bool(scale_outcome)

    def _families(self) -> tuple[Any, Any]:
        return each(_family, "spike", self.spike), each(_family, "slab", self.slab)

    def calibrate(self, terms: Terms) -> Self:
        candidates = ~np.any([terms.intercept, *(terms.matches(key) for key in self.keep)], axis=0)
        if not candidates.any():
            raise ValueError("spike and slab needs a term that is neither an intercept nor kept")
        relative = ~terms.probit & (self.prior_class == 2)
        unit = np.where(self.scale_outcome & ~relative, terms.response_scale, 1.0)
        slopes = ((terms.equation[:, None] == terms.equation) & ~terms.intercept).sum(1).clip(1)
        spike_family, slab_family = (terms.spread("family", family, 0) for family in self._families())

        def scales(name: str, default: Any, family: np.ndarray) -> np.ndarray:
            """By default a Laplace has the variance of the normal that it replaces."""
            return (
                terms.spread(name, getattr(self, name), default * unit / np.where(family == 1, 2**0.5, 1))
                / unit
            )

        wide = np.where(terms.probit, 3**0.5 / np.pi, 0.5 * np.sqrt(np.log(terms.rows) / np.log(500)))
        spike = scales("spike_scale", (terms.rows * slopes) ** -0.5, spike_family)
        slab = scales("slab_scale", wide, slab_family)
        if (wrong := candidates & (spike >= slab)).any():
            j = wrong.argmax()
            raise ValueError(
                f"the spike ({spike[j] * unit[j]:.3g}) must be narrower than the slab ({slab[j] * unit[j]:.3g}), "
                f"but is not for {terms.equation[j]}:{terms.name[j]}"
            )
        slab = np.where(terms.intercept, scales("intercept_scale", INTERCEPT_SD, slab_family), slab)
        return self.replace(
            units="standard" if self.scale_outcome else "covariates",
            relative=relative if self.prior_class == 2 else None,
            candidates=candidates,
            spike=ScaleMixture(spike_family, spike, self.df),
            slab=ScaleMixture(slab_family, slab, self.df),
            rate=np.array([1.0, candidates.sum()]) if isinstance(self.rate, str) else self.rate,
            spike_scale=None, slab_scale=None, intercept_scale=None, keep=(),
        )  # fmt: skip

    def distribution(self) -> dist.Distribution:
        rate = numpyro.sample(RATE, dist.Beta(*self.rate)) if jnp.ndim(self.rate) else self.rate
        return TwoComponents(self.spike, self.slab, rate, self.candidates)

    def alternatives(self, hyper: Hyper) -> tuple[Array, Array, Array]:
        return (
            hyper["spike_precision"],
            hyper["slab_precision"],
            jax.scipy.special.logit(hyper.get(RATE, self.rate)),
        )

    def moments(self, hyper: Hyper) -> tuple[ArrayLike, ArrayLike]:
        return 0.0, jnp.where(hyper["included"], hyper["slab_precision"], hyper["spike_precision"])

    def inclusion(self, hyper: Hyper, coefficients: Array) -> Array:
        evidence = self.slab.log_density(coefficients) - self.spike.log_density(coefficients)
        log_odds = jax.scipy.special.logit(hyper.get(RATE, self.rate)) + evidence
        return jnp.where(self.candidates, jax.nn.sigmoid(log_odds), 1.0)

    def update(self, key: Array, hyper: Hyper, coefficients: Array) -> Hyper:
        """Steps 5 to 10, with the mixing variables integrated out of steps 5 and 6."""
        keys = jax.random.split(key, 4)
        included = draws.uniform(keys[0], coefficients.shape) < self.inclusion(hyper, coefficients)
        new = {"included": included}
        if RATE in hyper:
            counts = jnp.stack([(included & self.candidates).sum(), (~included).sum()])
            shares = draws.gamma(keys[1], self.rate + counts)
            new[RATE] = jnp.minimum(shares[0] / shares.sum(), 1 - 1e-16)
        new["spike_precision"] = self.spike.draw_precision(keys[2], coefficients, ~included)
        new["slab_precision"] = self.slab.draw_precision(keys[3], coefficients, included)
        return new
