"""Write api.md from the public names' signatures and docstrings: python docs/make_api.py"""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import heckzoo as hz
from heckzoo._results.estimate import Estimate
from heckzoo._results.fit import Fit
from heckzoo._results.loo import Loo
from heckzoo._results.posterior import Posterior
from heckzoo._table import Table
from heckzoo._zoo.base import Model
from heckzoo.samplers.evidence.bridge import MarginalLikelihood

HEAD = """# API reference

The names on this page, the attributes that this manual describes, and the `heckzoo` command are public: a program
that uses them keeps working in later releases. Anything else that can be imported may change.
`python docs/make_api.py` writes this page from the docstrings.
"""
WITH_METHODS = (
    hz.Heckman,
    hz.priors.CoefficientPrior,
    hz.priors.GaussianPrior,
    hz.priors.InclusionPrior,
    hz.priors.Terms,
)
RETURNED = {
    "Every model": ("model", Model),
    "Every fit": ("fit", Fit),
    "A fit from sample": ("fit", Posterior),
    "A fit from estimate": ("fit", Estimate),
    "The result of loo": ("loo", Loo),
    "The result of log_marginal_likelihood": ("result", MarginalLikelihood),
    "The result of table": ("table", Table),
}


def _signature(thing: Any) -> str:
    if not callable(thing) or (
        inspect.isclass(thing) and (issubclass(thing, Exception) or thing is hz.priors.Terms)
    ):
        return ""
    parameters = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(thing).parameters.values()
        if p.name != "self"
    ]
    return str(inspect.Signature(parameters))


def _text(thing: Any) -> str:
    return re.sub("``", "`", inspect.getdoc(thing) or "")


def _entry(name: str, thing: Any) -> str:
    assert _text(thing), f"{name} has no docstring"
    return f"**`{name}{_signature(thing)}`**\n\n{_text(thing)}\n"


def _members(prefix: str, owner: type) -> Iterator[str]:
    for name, member in vars(owner).items():
        if not name.startswith("_") and (
            inspect.isfunction(member) or isinstance(member, property | cached_property)
        ):
            yield _entry(f"{prefix}.{name}", member)


def page() -> str:
    parts = [HEAD]
    for module in (hz, hz.priors, hz.plots, hz.datasets, hz.models, hz.samplers):
        parts.append(f"## {module.__name__}\n")
        for name in module.__all__:
            if not inspect.ismodule(thing := getattr(module, name)):
                parts += [_entry(name, thing), *(_members(name, thing) if thing in WITH_METHODS else ())]
        if module is hz:
            for title, (prefix, owner) in RETURNED.items():
                parts += [f"## {title}\n", _text(owner) + "\n", *_members(prefix, owner)]
    return "\n".join(parts)


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
