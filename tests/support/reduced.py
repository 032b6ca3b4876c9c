"""Run an example, or the code on a page of the docs, with short chains and two replicates.

python -P tests/support/reduced.py FILE
"""

import re
import runpy
import shlex
import sys
from pathlib import Path

import heckzoo as hz
from heckzoo._cli import main
from heckzoo._zoo.base import Model

sample, study = Model.sample, hz.study


def short_sample(model, *sampler, **options):
    # Results given one set of terms use only the few draws that have that set.
    draws = 1000 if isinstance(model.priors.coefficients, hz.priors.SpikeSlab) else 150
    return sample(model, *sampler, **options | {"draws": draws, "warmup": 100, "thin": 1, "chains": 2})


def run_page(text):
    """Its Python blocks share their names. Of its shell blocks, the ``heckzoo`` commands run."""
    names = {"__name__": "__main__"}
    for language, block in re.findall(r"```(\w*)\n(.*?)```", text, re.DOTALL):
        if language == "text":  # what the block above it prints
            continue
        assert language in ("python", "sh"), f"a block in {language!r} would never run"
        if language == "python":
            exec(block, names)
            continue
        for words in (shlex.split(line, comments=True) for line in block.splitlines()):
            assert words[0] in ("heckzoo", "make", "pip", "python"), f"{words[0]} would never run"
            assert words[0] != "heckzoo" or main(words[1:]) == 0


Model.sample = short_sample  # here, so that a cluster's workers see it too
hz.study = lambda simulate, fit, replicates, **options: study(simulate, fit, 2, **options)

if __name__ == "__main__":
    path = Path(sys.argv.pop())
    if path.suffix == ".md":
        run_page(path.read_text(encoding="utf-8"))
    else:
        sys.path.insert(0, str(path.parent))
        runpy.run_path(str(path), run_name="__main__")
