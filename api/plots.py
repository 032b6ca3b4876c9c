"""Plots of fits. Each function draws on ``ax``, or on a new figure, and returns the axes."""

from heckzoo._plots.checks import error_density, predictive_check
from heckzoo._plots.parameters import coefficients, path, rho, sensitivity, smooth
from heckzoo._plots.selection import cartesian_set, inclusion, model_space
from heckzoo._plots.treatment import marginal_treatment_effect

__all__ = [
    "cartesian_set",
    "coefficients",
    "error_density",
    "inclusion",
    "marginal_treatment_effect",
    "model_space",
    "path",
    "predictive_check",
    "rho",
    "sensitivity",
    "smooth",
]
