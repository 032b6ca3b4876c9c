"""Sample selection models: outcomes seen only for those who work, buy or answer."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from heckzoo._errors import DataError, DataWarning, FitWarning

if TYPE_CHECKING:
    from heckzoo import datasets, plots, priors
    from heckzoo._compare import compare
    from heckzoo._design.equation import Equation
    from heckzoo._load import load
    from heckzoo._reading import read_table
    from heckzoo._study import study
    from heckzoo._table import table
    from heckzoo._zoo.custom import Custom
    from heckzoo._zoo.heckman import Heckman
    from heckzoo._zoo.multivariate import Multivariate
    from heckzoo._zoo.switching import Switching
    from heckzoo._zoo.system import System
    from heckzoo._zoo.treatment import Treatment
    from heckzoo._zoo.two_part import TwoPart
    from heckzoo.models.priors.bundle import Priors
    from heckzoo.models.selection.error_models import Copula, DirichletProcess, NormalMixture, StudentT

__version__ = "0.3.0"

# Names load on first use, so that importing heckzoo, and `heckzoo --help`, do not wait for JAX.
_HOMES = {
    "Custom": "_zoo.custom",
    "Heckman": "_zoo.heckman",
    "Multivariate": "_zoo.multivariate",
    "Switching": "_zoo.switching",
    "System": "_zoo.system",
    "Treatment": "_zoo.treatment",
    "TwoPart": "_zoo.two_part",
    "Copula": "models.selection.error_models",
    "DirichletProcess": "models.selection.error_models",
    "NormalMixture": "models.selection.error_models",
    "StudentT": "models.selection.error_models",
    "Equation": "_design.equation",
    "Priors": "models.priors.bundle",
    "compare": "_compare",
    "load": "_load",
    "read_table": "_reading",
    "study": "_study",
    "table": "_table",
}
_MODULES = ("datasets", "plots", "priors", "models", "samplers")

__all__ = [
    "Copula",
    "Custom",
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
    "Switching",
    "System",
    "Treatment",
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
    return [*__all__, "__version__"]
