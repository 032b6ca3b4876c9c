"""Maximum likelihood under Student-t errors."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from heckzoo._results.estimate import Estimate, chi_square_tests
from heckzoo._zoo.direct_fit import direct_fit, without_coefficient_prior
from heckzoo._zoo.heckman_estimates import checked_likelihood
from heckzoo._zoo.inference import Inference
from heckzoo.samplers.general.surface import Surface
from heckzoo.samplers.heckman.student import student_starts

if TYPE_CHECKING:
    from heckzoo._zoo.heckman import SelectionModel

_EFFECTIVELY_NORMAL = 500  # degrees of freedom


@threadpool_limits.wrap(limits=1)
def student_ml(
    model: "SelectionModel", cov: str | None = None, cluster: str | None = None, weights: str | None = None
) -> Estimate:
    inference = Inference.read(model._data, cov, cluster, weights)
    checked_likelihood(model, inference.relative_weights)
    kwargs = without_coefficient_prior(model, model.kwargs)

    def edge(z: dict[str, Any]) -> str | None:
        if abs(z.get("atanh_rho", 0)) > 3.8:
            return f"the likelihood is highest at rho = {np.sign(z['atanh_rho']):+.0f}"
        if z["excess_df"] > _EFFECTIVELY_NORMAL:
            return "the likelihood rises with df towards the normal model; fit that instead"
        return (
            "the likelihood is highest at df = 2 or below, where errors have no variance"
            if z["excess_df"] < 0.01
            else None
        )

    with jax.enable_x64(True):
        surface = Surface(
            model.function, kwargs, np.ones(model.n_obs) if weights is None else inference.relative_weights
        )
        fit = direct_fit(model, surface, student_starts(kwargs, model._correlated), inference, edge)
    if model._correlated:
        rho, error = fit.summary().loc["errors", "rho"][["estimate", "std_error"]]
        fit.rho_test = chi_square_tests({"Wald": (np.arctanh(rho) * (1 - rho**2) / error) ** 2})
    return fit
