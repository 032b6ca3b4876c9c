"""The manual: its code runs, its links lead somewhere, and its reference is current."""

import re
import runpy

import pytest

from support.scripts import ROOT, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUNNABLE = [
    *sorted((ROOT / "examples").glob("*.py")),
    *(page for page in PAGES if "```" in page.read_text(encoding="utf-8")),
]


@pytest.mark.docs
@pytest.mark.parametrize("path", RUNNABLE, ids=lambda path: path.name)
def test_code_runs(path, tmp_path):
    # With chains this short, optimising the compiled code would take longer than running it.
    printed = python(
        "-P",
        ROOT / "tests" / "support" / "reduced.py",
        path,
        cwd=tmp_path,
        JAX_DISABLE_MOST_OPTIMIZATIONS="1",
    )
    assert printed.strip()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"(?s)```.*?```|`[^`]*`", "code", page.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_output_follows_its_code(page):
    text = page.read_text(encoding="utf-8")
    assert text.count("```text") == len(re.findall(r"```\n\n```text\n[^`]", text)), "run make manual"


def test_the_api_reference_is_current():
    expected = runpy.run_path(str(ROOT / "docs" / "make_api.py"))["page"]()
    assert (ROOT / "docs" / "api.md").read_text(encoding="utf-8") == expected, "run python docs/make_api.py"


def test_the_table_of_options_is_current():
    expected = runpy.run_path(str(ROOT / "docs" / "make_options.py"))["page"]()
    assert (ROOT / "docs" / "README.md").read_text(encoding="utf-8") == expected, (
        "run python docs/make_options.py"
    )
