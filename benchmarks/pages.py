"""Tables that a benchmark writes between two markers in a page of the manual."""

import re
from collections.abc import Iterable
from itertools import compress
from pathlib import Path

from versions import RELEASE

DOCS = Path(__file__).parent.parent / "docs"


def short(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}" if value >= 1 else f"{value:.2g}"


def _line(cells: list[str], is_header: bool) -> str:
    return f"| {' | '.join(cells)} |" + ("\n" + "|---" * len(cells) + "|") * is_header


def printed(rows: Iterable[list[str]]) -> list[str]:
    """A Markdown table's lines, each printed as soon as it is known. The first row is the header.

    A column whose header names the last release is only printed, since the manual describes today's code.
    """
    lines: list[str] = []
    for cells in rows:
        if not lines:
            is_kept = [RELEASE not in name for name in cells]
        print(_line(cells, not lines), flush=True)
        lines.append(_line(list(compress(cells, is_kept)), not lines))
    return lines


def rewrite(page: str, name: str, lines: list[str]) -> None:
    """Put ``lines`` between the page's markers for ``name``."""
    block = "\n".join([f"<!-- {name} -->", "", *lines, "", f"<!-- /{name} -->"])
    text = (DOCS / page).read_text(encoding="utf-8")
    text = re.sub(rf"(?s)<!-- {name} -->.*<!-- /{name} -->", lambda _: block, text)
    (DOCS / page).write_text(text, encoding="utf-8")


def rows_by_case(page: str, name: str) -> dict[str, list[list[str]]]:
    """The rows that the page has now. One whose first cell is blank belongs to the case above it."""
    block = (DOCS / page).read_text(encoding="utf-8").split(f"<!-- {name} -->")[1].split("<!--")[0]
    cases: dict[str, list[list[str]]] = {}
    case = ""
    for line in block.strip().splitlines()[2:]:
        cells = [cell.strip() for cell in line.split("|")[1:-1]]
        case = cells[0] or case
        cases.setdefault(case, []).append(cells)
    return cases
