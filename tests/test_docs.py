"""The manual: its code runs, its links lead somewhere, and its reference is current."""

import doctest
import importlib.metadata
import inspect
import re
import runpy

import pytest

import heckzoo as hz
from heckzoo._results.estimate import Estimate
from heckzoo._results.fit import Fit
from heckzoo._results.posterior import Posterior
from heckzoo._table import Table
from heckzoo._zoo.base import Model
from support.scripts import ROOT, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUNNABLE = [
    *sorted((ROOT / "examples").glob("*.py")),
    # The API reference has only directives. Its examples are in the docstrings.
    *(page for page in PAGES if "```" in page.read_text(encoding="utf-8") and page.name != "api.md"),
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


def public():
    """Each public name, with its object."""
    for module in (hz, hz.priors, hz.plots, hz.datasets, hz.models, hz.samplers):
        for name in module.__all__:
            if not inspect.ismodule(thing := getattr(module, name)):
                yield f"{module.__name__}.{name}", thing


RETURNED = (Model, Fit, Posterior, Estimate, Table)
OPEN = (hz.priors.CoefficientPrior, hz.priors.GaussianPrior, hz.priors.InclusionPrior, hz.priors.Terms)
DOCUMENTED = dict(public()) | {
    f"{kind.__name__}.{name}": member
    for kind in (*RETURNED, *OPEN)
    for name, member in vars(kind).items()
    if inspect.isfunction(member) and not name.startswith("_")
}


def test_the_api_reference_has_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert set(dict(public())) <= set(re.findall(r"auto\w+:: ([\w.]+)", text))


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_docstring_lists_the_parameters(name):
    thing = DOCUMENTED[name]
    assert thing.__doc__
    if thing is hz.priors.Terms or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return
    section = re.search(r"(?s)\nParameters\n-+\n(.*?)(\n\n|$)", inspect.getdoc(thing))
    heads = re.findall(r"(?m)^\**(\w[\w, ]*)", section[1] if section else "")
    assert {own.strip() for head in heads for own in head.split(",")} == set(
        inspect.signature(thing).parameters
    ) - {"self"}


@pytest.mark.parametrize("name", [name for name, thing in DOCUMENTED.items() if ">>>" in thing.__doc__])
def test_a_docstrings_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(DOCUMENTED[name].__doc__, {}, name, None, 0)
    assert not doctest.DocTestRunner().run(example).failed


def test_the_installed_version_is_the_packages():
    assert importlib.metadata.version("heckzoo") == hz.__version__


def test_the_table_of_options_is_current():
    expected = runpy.run_path(str(ROOT / "docs" / "make_options.py"))["page"]()
    assert (ROOT / "docs" / "README.md").read_text(encoding="utf-8") == expected, (
        "run python docs/make_options.py"
    )
