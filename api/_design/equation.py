"""An equation as the user of a system states it."""

from dataclasses import KW_ONLY, dataclass

from heckzoo._design.aliases import check_form
from heckzoo._errors import choose


@dataclass(frozen=True)
class Equation:
    """One equation of a ``System``.

    Parameters
    ----------
    formula : str
        Its response and terms.
    kind : str, optional
        "continuous", "censored" (at zero, from below), "binary" or "ordered". By default it is continuous, or
        binary for the selection equation.
    selected_only : bool
        Whether the response is seen only where the selection response is positive.
    """

    formula: str
    _: KW_ONLY
    kind: str | None = None
    selected_only: bool = False

    def __post_init__(self) -> None:
        check_form(self.formula)
        if self.kind is not None:
            choose("kind", self.kind, ("continuous", "censored", "binary", "ordered"))
