"""From designs to the arguments and the summary rows of the system model functions."""

from collections.abc import Callable, Sequence
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np

from heckzoo._design.design import Design
from heckzoo._design.order import causal_order, sources
from heckzoo._results.layout import Block, Layout, variable_name
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.systems.functions import SmoothTerm, system_arguments
from heckzoo.models.systems.structure import Structure
from heckzoo.models.terms import Terms

_RESERVED = (
    "sigma",
    "rho",
    "omega",
    "tau2",
    "cutpoints",
    "latent",
    "response",
    "responses",
    "included",
    "chain",
    "draw",
    "row",
    "equation",
    "candidate",
)


def _is_affine(values: np.ndarray, response: np.ndarray) -> bool:
    return bool(
        np.ptp(values) > 0 and np.ptp(response) > 0 and 1 - abs(np.corrcoef(values, response)[0, 1]) < 1e-14
    )


def _structure(designs: Sequence[Design]) -> Structure:
    formulas = [design.formula for design in designs]
    selectors_of = [design.selected_by for design in designs]
    links = []
    smooths = []
    simulable = True
    first = 0
    for j, design in enumerate(designs):
        endogenous = {
            i: designs[i].response[design.used] for i in sources(design.formula, formulas) if i != j
        }
        names = {i: formulas[i].response_reads.columns[0] for i in endogenous}
        for i, response in endogenous.items():
            columns = design.formula.positions(design.spec, names[i])
            plain = [k for k in columns if _is_affine(design.matrix[design.used, k], response)]
            links += [(first + k, i) for k in plain]
            simulable &= len(plain) == len(columns)
        for term, values in design.smooths.items():
            same = [i for i, response in endogenous.items() if np.array_equal(values[design.used], response)]
            smooths.append((j, same[0] if same else None))
            if not same:
                simulable &= not set(names.values()) & set(design.formula.smooths[term].reads.columns)
        first += len(design.columns)
    return Structure(
        kinds=tuple(design.kind for design in designs),
        selectors_of=tuple(selectors_of),
        sizes=tuple(len(design.columns) for design in designs),
        categories=tuple(d.categories if d.kind == "ordered" else 2 for d in designs),
        order=causal_order(formulas, selectors_of),
        links=tuple(links),
        smooths=tuple(smooths),
        simulable=simulable,
    )


def arguments(designs: Sequence[Design], priors: Priors) -> tuple[dict[str, Any], Terms]:
    smooths = [SmoothTerm(design.name, *term) for design in designs for term in design.smooths.items()]
    y = np.column_stack([design.response for design in designs])
    return system_arguments(
        _structure(designs), [design.regression for design in designs], y, smooths, priors
    )


def _vector(
    name: str, rows: list[tuple[str, str]], labels: list[str], support: Any, index: Any = slice(None)
) -> list[Block]:
    return [Block(name, rows, labels, support, (name, index))] if rows else []


def _variable(design: Design, designs: Sequence[Design]) -> str:
    """The name of an equation's coefficients in ArviZ's object."""
    taken = {*_RESERVED, *(f"{name}_term" for name in (*_RESERVED, *(other.name for other in designs)))}
    name = variable_name(design.name)
    return f"{name}_coefficients" if name in taken else name


def _equation_blocks(designs: Sequence[Design]) -> list[Block]:
    blocks = []
    first = 0
    for design in designs:
        own = slice(first, first + len(design.columns))
        block = Block.coefficients(design.name, design.columns)
        blocks.append(block._replace(name=_variable(design, designs), source=("coefficients", own)))
        first = own.stop
    cuts = [(d.name, f"cut[{k}]") for d in designs if d.kind == "ordered" for k in range(2, d.categories)]
    smooths = [(design.name, name) for design in designs for name in design.smooths]
    blocks += _vector("cutpoints", cuts, [":".join(row) for row in cuts], "positive")
    return blocks + _vector(
        "tau2", [(e, f"tau2[{name}]") for e, name in smooths], [":".join(row) for row in smooths], "positive"
    )


def layout(designs: Sequence[Design]) -> Layout:
    """Variances that are fixed at 1 are left out."""
    names = [design.name for design in designs]
    free = [design.kind in ("continuous", "censored") for design in designs]
    equations = range(len(designs))
    blocks = _equation_blocks(designs)

    def of_errors(name: str, entries: list[tuple[int, ...]], support: Callable[..., str]) -> list[Block]:
        kept = [k for k, entry in enumerate(entries) if len(set(entry)) == 2 or free[entry[0]]]
        labels = [",".join(names[a] for a in entries[k]) for k in kept]
        rows = [("errors", f"{name}[{label}]") for label in labels]
        return _vector(name, rows, labels, [support(*entries[k]) for k in kept], kept)

    def of_covariance(a: int, b: int) -> str:
        if a == b:
            return "positive"
        return "real" if free[a] or free[b] else "correlation"

    blocks += of_errors("sigma", [(a,) for a in equations], lambda a: "positive")
    blocks += of_errors("rho", list(combinations(equations, 2)), lambda a, b: "correlation")
    omega = of_errors("omega", list(combinations_with_replacement(equations, 2)), of_covariance)
    blocks += [block._replace(is_derived=True) for block in omega]
    return Layout(blocks)


def pair_layout(designs: Sequence[Design]) -> Layout:
    """The rows of ``Heckman``, for a system of its selection and outcome equations."""
    blocks = _equation_blocks(designs)
    if designs[1].kind == "continuous":
        blocks.append(Block.error("sigma", "positive")._replace(source=("sigma", 1)))
    return Layout([*blocks, Block.error("rho", "correlation")._replace(source=("rho", 0))])
