"""Fresh processes, which may import heckzoo as it was at an earlier commit."""

import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
RELEASE = "3b6d2ca"  # the last one, against which speed is held


def export(commit: str, folder: Path) -> Path:
    """A folder from which that commit imports as heckzoo."""
    archive, source, package = folder / "source.tar", folder / "source", folder / "heckzoo"
    subprocess.run(["git", "archive", "--output", archive, commit], cwd=ROOT, check=True)
    with tarfile.open(archive) as files:
        files.extractall(source, filter="data")
    (source / "api").rename(package)
    for name in ("estimators", "models", "numerics", "samplers"):
        if (source / name).exists():
            (source / name).rename(package / name)
    return folder


def python(*arguments: Any, **environment: str) -> str:
    """What it prints. It starts with no compiled code, unless ``environment`` names a ``HECKZOO_CACHE``."""
    with tempfile.TemporaryDirectory() as empty:
        settings = os.environ | {"HECKZOO_CACHE": empty} | environment
        settings.pop("JAX_COMPILATION_CACHE_DIR", None)
        settings.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        return subprocess.check_output([sys.executable, *arguments], env=settings, text=True)
