"""Running Python in a fresh process."""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def python(*arguments, cwd, **environment):
    result = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        capture_output=True,
        text=True,
        env=os.environ | {"MPLBACKEND": "Agg"} | environment,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def from_the_manual(page, name):
    """The names of the block of code that defines ``name``."""
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)
    names = {}
    exec(next(block for block in blocks if re.search(rf"(class|def) {name}\b", block)), names)
    return names
