"""Run the manual's code, and write its output and figures into the pages: python docs/make_output.py [PAGE ...]

A "text" block holds what the Python block just above it prints. A figure that a page's code saves goes to images/, if
the page shows an image of that name. Pages with neither are not run.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

DOCS = Path(__file__).resolve().parent
_BLOCK = re.compile(r"```python\n(.*?)```\n(\n```text\n.*?```\n)?", re.DOTALL)


def rewrite(page: Path) -> None:
    names: dict[str, Any] = {"__name__": "__main__"}

    def run(block: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block[1], names)
        plt.close("all")
        if block[2] is None:
            return block[0]
        lines = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        return f"```python\n{block[1]}```\n\n```text\n{lines}```\n"

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = _BLOCK.sub(run, page.read_text(encoding="utf-8"))
        for figure in Path(folder).glob("*.png"):
            if f"images/{figure.name})" in text:
                shutil.copy(figure, DOCS / "images")
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    pd.set_option("display.width", 110, "display.max_columns", 20)
    pages = [Path(name).resolve() for name in sys.argv[1:]]
    for page in pages or [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]:
        if "```text" in page.read_text(encoding="utf-8"):
            print(page.name, flush=True)
            rewrite(page)
