"""Priors in a saved fit: NumPyro's distributions, and those that only their own code can describe."""

import math
from typing import Any

from numpyro.distributions import Distribution

from heckzoo.models.priors.bundle import OTHER_ROWS, Priors
from heckzoo.models.priors.covariance import NormalInverseGamma
from heckzoo.models.priors.fixed import Normal
from heckzoo.models.priors.recipes import recipe

RECIPE = "numpyro"
# A record holds these arguments only where they are used, so that it equals one from before they existed.
_OPTIONAL: dict[type, tuple[str, ...]] = {
    Priors: ("rho", "sigma", *OTHER_ROWS),
    Normal: ("cov",),
    NormalInverseGamma: ("mean",),
}


def without_unused(kind: type, arguments: dict[str, Any]) -> dict[str, Any]:
    """The recorded arguments of a class, less the optional ones that it was not given."""
    return {name: value for name, value in arguments.items() if value or name not in _OPTIONAL.get(kind, ())}


def record_distribution(given: Distribution) -> dict[str, Any]:
    """Its class's name, and if it can be rebuilt its recipe."""
    record: dict[str, Any] = {"foreign": type(given).__name__}
    if (description := recipe(given)) is not None:
        record[RECIPE] = description
    return record


def foreign_classes(record: Any) -> list[str]:
    """The classes in one part of ``Priors`` that its record cannot rebuild."""
    if not isinstance(record, dict) or RECIPE in record:
        return []
    if "foreign" in record:
        return [record["foreign"]]
    return [name for item in record.get("dict", {}).values() for name in foreign_classes(item)]


def _agree(saved: Any, given: Any) -> bool:
    if isinstance(saved, dict) and saved.keys() == {"foreign"}:
        return isinstance(given, dict) and given.get("foreign") == saved["foreign"]
    if isinstance(saved, dict) and isinstance(given, dict):
        return saved.keys() == given.keys() and all(_agree(saved[key], given[key]) for key in saved)
    if isinstance(saved, list | tuple) and isinstance(given, list | tuple):
        return len(saved) == len(given) and all(map(_agree, saved, given))
    if isinstance(saved, float) and isinstance(given, float):
        return math.isclose(saved, given, rel_tol=1e-6, abs_tol=1e-12)
    return bool(saved == given)


def check_same(name: str, saved: Any, given: Any) -> None:
    """Refuse a part of ``Priors`` whose record is not the one that was saved."""
    if _agree(saved, given):
        return
    held = " and ".join(foreign_classes(saved))
    advice = f"pass your {held} again, as prior=hz.Priors({name}=...)" if held else "the file holds that one"
    raise ValueError(f"prior differs from the prior of {name} under which this fit was made; {advice}")
