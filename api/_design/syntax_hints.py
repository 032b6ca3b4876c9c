"""R's and Stata's spellings, each answered with the form that works here."""

import re
from collections.abc import Container

_NAME = r"[^\W\d][\w.]*"
_FIRST = r"\(\s*((?:[^(),]|\([^()]*\))+?)\s*[,)]"  # a call's first argument
_FUNCTIONS = {
    "factor|as.factor|as_factor|ordered|as.ordered|as.character": "write C({})",
    "relevel": "write C({}, contr.treatment('the base level'))",
    "ln": "write log({})",
    "asinh": "write np.arcsinh({})",
    "ns|rcs": "write cr({}, df=4, constraints='center')",
    "ifelse|if_else|cond": "write np.where({}, a, b)",
    "cut": "write C(pd.cut({}, [0, 10, 20])), with your own breaks",
    "pmax": "write np.maximum({}, 0)",
    "pmin": "write np.minimum({}, 0)",
    "as.numeric|as.integer|as.double": "write I(({}).astype(float))",
    "is.na|missing|mi": "write {}.isna()",
    "interaction": "write C({}):C(other)",
    "te|ti|lo": "write s({}), which takes one variable",
    "offset": "only a count or gamma outcome takes an offset, as a term of its own; make {} a term, or "
    "subtract it from a continuous response",
}
_OTHERS = {
    r"\b(?:TRUE|FALSE)\b": "write True or False",
    r"%in%\s*c\(": "write x.isin([1, 2])",
    r"!(?!=)": "write ~ for 'not', inside I() on the right of a formula",
    r"&&|\|\|": "write & or |, with brackets round each comparison",
    rf"{_NAME}\$({_NAME})": "write {0} alone: columns come from data",
    rf"\b[LFD]\d*\.({_NAME})": "there are no time-series operators; make the lag or difference of {0} a column",
    r",\s*(?:robust|vce)\b": "pass cov='robust' or cluster='column' to estimate()",
}
_STATA_TERM = re.compile(rf"(?<![\w.])(?:{_NAME}(?:\s*##?\s*{_NAME})+|(?:i|c|i?b\d+)\.{_NAME})(?![\w(])")
_STATA_FACTOR = re.compile(r"(?:(i|c|i?b(\d+))\.)?(.+)")


def advice(code: str, outline: str, defined: Container[str]) -> str | None:
    """What to write in place of the first foreign spelling in a formula that could not be read.

    ``outline`` is ``code`` without its Python, and ``defined`` holds the user's own functions.
    """
    if term := _STATA_TERM.search(code):
        return f"'{term[0]}' is Stata's spelling; write {_from_stata(term[0])}"
    for names, form in _FUNCTIONS.items():
        for call in re.finditer(rf"(?<![\w.])({names.replace('.', '[.]')}){_FIRST}", code):
            if call[1] not in defined:
                return f"there is no function {call[1]}(); {form.format(call[2])}"
    if effects := re.findall(r"\(([^|+]*(?:\+[^|(]*)?)\|\|?([^()|]*)\)", outline):
        return _about_groups([(terms.strip(), group.strip()) for terms, group in effects])
    for pattern, form in _OTHERS.items():
        if found := re.search(pattern, code):
            return f"'{found[0]}' is R's or Stata's spelling; {form.format(*found.groups())}"
    if re.fullmatch(rf"\s*{_NAME}(?:\s+{_NAME})+\s*", code):
        return f"join terms with '+', as in {' + '.join(code.split())}"
    if re.search(r"[*/]\s*\d|(?<!\w)\d[\d.]*\s*[*/]|[<>=]", outline.replace("**", "^")):
        return "arithmetic and comparisons go inside I(), as in I(x / 100) or I(x > 0)"
    return None


def _about_groups(effects: list[tuple[str, str]]) -> str:
    """For the terms and the group of each ``(terms | group)``."""
    group = effects[0][1]
    if any(terms != "1" for terms, _ in effects):
        return f"random slopes are not offered; write (1 | {group}) for random intercepts"
    if not all(re.fullmatch(_NAME, group) for _, group in effects):
        return "nested or computed groups are not offered; make the group one column, and write (1 | column)"
    return (
        f"(1 | {group}) is a term of its own in the two formulas of Heckman, TwoPart or Treatment; elsewhere write "
        f"C({group}) for fixed effects, or pass cluster='{group}' to estimate()"
    )


def _from_stata(term: str) -> str:
    parts = re.split(r"\s*(##?)\s*", term)
    factors = [_stata_factor(part) for part in parts[::2]]
    is_factorial = "##" in parts
    if len(factors) > 1 and len(set(factors)) == 1 and not factors[0].startswith("C("):
        powers = [factors[0], *(f"I({factors[0]}**{k})" for k in range(2, len(factors) + 1))]
        return " + ".join(powers) if is_factorial else powers[-1]
    return (" * " if is_factorial else ":").join(factors)


def _stata_factor(text: str) -> str:
    """In an interaction, Stata takes a variable to be a factor unless it is marked continuous."""
    prefix, base, name = _STATA_FACTOR.findall(text)[0]
    if prefix == "c":
        return name
    return f"C({name}, contr.treatment({base}))" if base else f"C({name})"
