"""NumPyro's standard distributions as a class name and arguments: to rebuild in float64, and to save."""

import inspect
import warnings
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import transforms

_DISTRIBUTIONS = (
    "AsymmetricLaplace", "Beta", "CategoricalLogits", "CategoricalProbs", "Cauchy", "Chi2", "Dagum",
    "ExpandedDistribution", "Exponential", "FoldedDistribution", "Gamma", "Gompertz", "Gumbel", "HalfCauchy",
    "HalfNormal", "Independent", "InverseGamma", "Kumaraswamy", "LKJ", "Laplace", "LeftTruncatedDistribution",
    "LeftTruncatedGamma", "Levy", "LogNormal", "LogUniform", "Logistic", "LowRankMultivariateNormal",
    "MixtureSameFamily", "MultivariateNormal", "MultivariateStudentT", "Normal", "Pareto",
    "RightTruncatedDistribution", "RightTruncatedGamma", "SoftLaplace", "StudentT", "TransformedDistribution",
    "TwoSidedTruncatedDistribution", "TwoSidedTruncatedGamma", "Uniform", "Weibull",
)  # fmt: skip
_CLASSES: dict[str, Any] = {name: getattr(dist, name) for name in _DISTRIBUTIONS} | {
    name: getattr(transforms, name) for name in ("AffineTransform", "ExpTransform", "SigmoidTransform")
}
_NOT_NUMBERS = ("batch_shape", "dimension", "reinterpreted_batch_ndims", "sample_method")
_ADVICE = "build it inside `with jax.enable_x64(True):`"


class _NotStandardError(Exception):
    """Some part of a distribution is of a class that only code can describe."""


def _is_single(value: Any) -> bool:
    return getattr(value, "dtype", None) == np.float32


def _matrix_of(normal: dist.MultivariateNormal) -> tuple[str, Any]:
    """The matrix that the user gave, rather than one that NumPyro derived from it."""
    held = vars(normal)  # in the order in which they were set
    name = next(name for name in held if name in ("covariance_matrix", "precision_matrix", "scale_tril"))
    return name, held[name]


def _arguments(value: Any) -> dict[str, Any]:
    if type(value) is dist.MultivariateNormal:
        name, matrix = _matrix_of(value)
        return {"loc": value.loc, name: matrix}
    if type(value) is dist.TransformedDistribution:
        return {"base_distribution": value.base_dist, "transforms": value.transforms}
    holder = value.base_dist if type(value) is dist.LKJ else value
    names = [name for name in inspect.signature(type(value)).parameters if name != "validate_args"]
    return {name: getattr(holder, name) for name in names if name != "domain"}


def _describe(value: Any) -> Any:
    if isinstance(value, dist.Distribution | transforms.Transform):
        if type(value) not in _CLASSES.values():
            raise _NotStandardError
        arguments = {
            name: item if name in _NOT_NUMBERS else _describe(item)
            for name, item in _arguments(value).items()
        }
        return {"class": type(value).__name__, "arguments": arguments}
    if isinstance(value, list):
        return {"list": [_describe(item) for item in value]}
    # The shortest decimal that rounds to a float32 is, up to seven digits, the number that was typed.
    return np.array(np.asarray(value).astype(str) if _is_single(value) else value, float).tolist()


def recipe(given: dist.Distribution) -> dict[str, Any] | None:
    """A description fit for JSON, or None if the distribution is not wholly of standard classes."""
    try:
        return _describe(given)
    except _NotStandardError:
        return None


def _build(value: Any) -> Any:
    if not isinstance(value, dict):
        return np.array(value, float)
    if "list" in value:
        return [_build(item) for item in value["list"]]
    arguments = {
        name: item if name in _NOT_NUMBERS else _build(item) for name, item in value["arguments"].items()
    }
    return _CLASSES[value["class"]](**arguments)


def build(description: dict[str, Any]) -> dist.Distribution:
    """The distribution of a ``recipe``, holding NumPy arrays of float64."""
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, _build(description))


def warn_of_single_precision(name: str, prior: Any) -> None:
    """For a prior that cannot be rebuilt."""
    if any(_is_single(leaf) for leaf in jax.tree.leaves(prior)):
        _warn(
            f"the prior of {name} holds float32 numbers, and heckzoo cannot rebuild a {type(prior).__name__}"
        )


def warn_of_rounded_matrix(name: str, matrix: Any) -> None:
    """Rounding a nearly singular matrix changes its inverse, and float64 cannot undo that."""
    if not _is_single(matrix) or np.ndim(matrix) != 2:
        return
    exact = np.asarray(matrix, float)
    root = np.sqrt(np.abs(np.diag(exact)))
    error = np.linalg.cond(exact / np.outer(root, root)) * np.finfo(np.float32).eps
    if error > 1e-4:
        _warn(f"{name} was rounded to float32, which may have changed the prior by {min(error, 1):.2%}")


def _warn(message: str) -> None:
    """At the user's line."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("heckzoo."):
        frame = frame.f_back
        level = level + 1
    warnings.warn(f"{message}; {_ADVICE}", stacklevel=level)


def in_float64(name: str, given: dist.Distribution) -> dist.Distribution:
    """``given``, built again from its arguments. Outside ``enable_x64`` NumPyro works in float32."""
    description = recipe(given)
    if description is None:
        warn_of_single_precision(name, given)
        return given
    if type(given) is dist.MultivariateNormal and _matrix_of(given)[0] != "scale_tril":
        warn_of_rounded_matrix(f"the matrix of the prior of {name}", _matrix_of(given)[1])
    return build(description)
