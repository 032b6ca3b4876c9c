"""A posterior as ArviZ's own object, with named coordinates."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from heckzoo._results import arviz_versions as _arviz
from heckzoo._results import smooths as _smooths

if TYPE_CHECKING:
    from heckzoo._results.posterior import Posterior


def to_idata(fit: "Posterior") -> Any:
    model = fit.model
    blocks = model._layout.blocks
    coords: dict[str, Any] = {f"{b.name}_term": list(b.labels) for b in blocks if b.labels is not None}
    dims = {b.name: [f"{b.name}_term"] for b in blocks if b.labels is not None}
    groups = {
        "posterior": model._layout.variables(fit._draws.sites),
        "sample_stats": fit._draws.statistics,
        "observed_data": {"response" if model.kwargs["y"].ndim == 1 else "responses": model.kwargs["y"]},
    }
    with jax.enable_x64(True):
        hyper = jax.eval_shape(lambda prior: prior.hyper({}), model.kwargs["prior"].coefficients)
    groups["posterior"] |= {name: fit._draws.sites[name] for name in hyper}
    if fit._space is not None:
        groups["posterior"]["included"] = fit._space.included.reshape(*fit._shape, -1).astype(np.int8)
        coords["candidate"], dims["included"] = (
            [":".join(term) for term in fit._space.candidates],
            ["candidate"],
        )
    for name, extra in fit._extras.items():
        groups[name] = groups.get(name, {}) | extra
    for term in _smooths.terms(model):
        name = f"{term.equation}:{term.name}".replace("/", "|")  # netCDF has no slash in a name
        groups["posterior"][name] = term.draws(fit._draws.sites)
        coords[f"{name}_knot"], dims[name] = term.smooth.knots, [f"{name}_knot"]
    dims |= {
        "response": ["row"],
        "responses": ["row", "equation"],
        "latent": ["row", "equation"][: model.kwargs["y"].ndim],
    }
    coords["equation"] = [design.name for design in model._designs]
    return _arviz.from_groups(groups, coords, dims)
