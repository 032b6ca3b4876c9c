"""Maximum likelihood for systems, in the data's units."""

from typing import TYPE_CHECKING

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from heckzoo._design.identification import never_together
from heckzoo._errors import DataError
from heckzoo._results.estimate import Estimate
from heckzoo._zoo.direct_fit import direct_fit, without_coefficient_prior
from heckzoo._zoo.inference import Inference, refuse_separation
from heckzoo.models.systems.omega import is_nearly_singular
from heckzoo.samplers.general.surface import Surface
from heckzoo.samplers.kernel import Arguments
from heckzoo.samplers.systems.starts import candidate_starts

if TYPE_CHECKING:
    from heckzoo._zoo.base import Model

SINGULAR = "the errors' covariance matrix is nearly singular: the likelihood is highest where errors are perfectly correlated"


def checked_kwargs(model: "Model", kwargs: Arguments, weights: np.ndarray | None = None) -> Arguments:
    """The arguments without the user's coefficient prior, if the likelihood can have a maximum."""
    if apart := never_together(model._designs):
        raise DataError(f"{apart[0]}; fit them apart, or use sample()")
    for design, own in zip(model._designs, kwargs["prior"].structure.membership == 1, strict=True):
        if design.kind == "binary":
            refuse_separation(
                design, model._data, kwargs["x"][:, own], design.used * (1.0 if weights is None else weights)
            )
    return without_coefficient_prior(model, kwargs)


@threadpool_limits.wrap(limits=1)
def maximum_likelihood(
    model: "Model", cov: str | None = None, cluster: str | None = None, weights: str | None = None
) -> Estimate:
    inference = Inference.read(model._data, cov, cluster, weights)
    kwargs = checked_kwargs(model, model.kwargs, inference.weights)
    with jax.enable_x64(True):
        surface = Surface(
            model.function, kwargs, np.ones(model.n_obs) if weights is None else inference.relative_weights
        )
        omega = kwargs["prior"].omega
        return direct_fit(
            model,
            surface,
            candidate_starts(kwargs),
            inference,
            lambda z: SINGULAR if is_nearly_singular(omega.matrix(z["omega_factor"], np)) else None,
        )
