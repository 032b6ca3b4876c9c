"""Sample selection models: outcomes seen only for those who work, buy or answer."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from heckzoo._errors import DataError, DataWarning, FitWarning

if TYPE_CHECKING:
    from heckzoo import datasets, plots, priors
    from heckzoo._compare import compare
    from heckzoo._heckman import Heckman, TwoPart
    from heckzoo._reading import read_table
    from heckzoo._storage import load
    from heckzoo._study import study
    from heckzoo._system import Equation, Multivariate, System
    from heckzoo._table import table
    from heckzoo.models.error_models import DirichletProcess, NormalMixture, StudentT
    from heckzoo.models.priors.bundle import Priors

# Names load on first use, so that importing heckzoo, and `heckzoo --help`, do not wait for JAX.
_HOMES = {
    "compare": "_compare",
    "load": "_storage",
    "read_table": "_reading",
    "study": "_study",
    "table": "_table",
    "DirichletProcess": "models.error_models",
    "NormalMixture": "models.error_models",
    "StudentT": "models.error_models",
    "Equation": "_system",
    "Multivariate": "_system",
    "System": "_system",
    "Heckman": "_heckman",
    "TwoPart": "_heckman",
    "Priors": "models.priors.bundle",
}
_MODULES = ("datasets", "plots", "priors", "models", "samplers")

__all__ = [
    "DataError",
    "DataWarning",
    "DirichletProcess",
    "Equation",
    "FitWarning",
    "Heckman",
    "Multivariate",
    "NormalMixture",
    "Priors",
    "StudentT",
    "System",
    "TwoPart",
    "compare",
    "datasets",
    "load",
    "plots",
    "priors",
    "read_table",
    "study",
    "table",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"heckzoo.{name}")
    if name in _HOMES:
        return getattr(import_module(f"heckzoo.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'heckzoo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
