"""The format of saved fits and studies, and the default priors that each earlier format stands for.

A file records a default as None, so changing a default needs a new format and an entry in ``_FORMER``.
A model that is built under ``defaults_of`` asks ``former_default``, and keeps the answer as if the user
had stated it. Saved again, its file then names that prior.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from heckzoo.models.priors.smoothness import Smoothness

FORMAT = 2
#: Of a saved fit that a reader of format 2 would misread: its response follows the codes of its value labels, some of
#: its coefficients are infinite, it follows a survey's design, it is a weighted or rescaled posterior, or it is
#: of a panel, an ordered rule or two rules.
NEWEST = 3

# For each earlier format, the defaults that differ from today's. docs/saving.md lists them.
_FORMER: dict[int, dict[str, Any]] = {
    1: {
        "smoothness": Smoothness(1.0, None),
        "hierarchical": False,  # of a mixture
    },
}
_IN_FORCE = ContextVar("format", default=FORMAT)


@contextmanager
def defaults_of(version: int) -> Iterator[None]:
    """Models built within get the default priors of this format."""
    token = _IN_FORCE.set(version)
    try:
        yield
    finally:
        _IN_FORCE.reset(token)


def former_default(name: str) -> Any:
    """What stands in for this default under the format in force, or None if today's default holds."""
    return _FORMER.get(_IN_FORCE.get(), {}).get(name)
