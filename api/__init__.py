"""Sample selection models: outcomes seen only for those who work, buy or answer."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from heckzoo._errors import DataError, DataWarning, FitWarning

if TYPE_CHECKING:
    from heckzoo import datasets, plots, priors
    from heckzoo._compare import compare
    from heckzoo._read import read_table
    from heckzoo._results.storage import load
    from heckzoo._study import study
    from heckzoo._table import table
    from heckzoo._zoo.heckman import Heckman, TwoPart
    from heckzoo._zoo.system import Equation, Multivariate, System
    from heckzoo.models.priors.bundle import Priors
    from heckzoo.models.selection.error_models import DirichletProcess, NormalMixture, StudentT

# Names load on first use, so that importing heckzoo, and `heckzoo --help`, do not wait for JAX.
_HOMES = {
    "compare": "_compare",
    "load": "_results.storage",
    "read_table": "_read",
    "study": "_study",
    "table": "_table",
    "DirichletProcess": "models.selection.error_models",
    "NormalMixture": "models.selection.error_models",
    "StudentT": "models.selection.error_models",
    "Equation": "_zoo.system",
    "Multivariate": "_zoo.system",
    "System": "_zoo.system",
    "Heckman": "_zoo.heckman",
    "TwoPart": "_zoo.heckman",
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
