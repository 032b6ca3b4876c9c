"""Tables that a benchmark writes between two markers in a page of the manual."""

import re
from collections.abc import Iterable
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def short(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}" if value >= 1 else f"{value:.2g}"


def printed(rows: Iterable[list[str]]) -> list[str]:
    """A Markdown table's lines, each printed as soon as it is known. The first row is the header."""
    lines: list[str] = []
    for cells in rows:
        line = f"| {' | '.join(cells)} |"
        if not lines:
            line += "\n" + "|---" * len(cells) + "|"
        print(line, flush=True)
        lines.append(line)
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
