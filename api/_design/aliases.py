"""Stand-ins for the names of columns, so that no name is ever parsed as code.

A formula is rewritten before anything parses it: each column becomes an identifier of our making, and so
does each quoted string. Only labels and messages get the names back.
"""

import ast
import keyword
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from heckzoo._errors import unknown_column

_ALIAS = re.compile(r"_heckzoo_(?:column|text)_\d+_")
_STRING = r"""(?<!\w)(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')"""
_NUMBER = re.compile(r"[\d.]+(?:[eE]\d*)?")
_MODULES = ("np", "numpy", "pd", "contr")


class Span(NamedTuple):
    """A piece of a formula: the brackets of a call with all that they hold, or what stands between such."""

    text: str
    is_python: bool


def _tokens(text: str, columns: Iterable[str]) -> Iterator[re.Match[str]]:
    longest_first = sorted(columns, key=len, reverse=True)
    quoted = [re.escape(name) for name in longest_first if "`" in name] + ["[^`]*"]
    spaced = [name for name in longest_first if re.fullmatch(r"\w+( \w+)+", name)] + ["(?!)"]
    kinds = {
        "quoted": f"`(?:{'|'.join(quoted)})`",
        "string": _STRING,
        "spaced": rf"(?:{'|'.join(spaced)})(?!\w)",
        "word": r"[\w.]+",
        "other": ".",
    }
    return re.finditer("|".join(f"(?P<{kind}>{pattern})" for kind, pattern in kinds.items()), text, re.DOTALL)


def split(formula: str, columns: Iterable[str]) -> tuple[str, str]:
    """The text on each side of the ``~``."""
    check_form(formula)
    depth = 0
    tildes = []
    for token in _tokens(formula, columns):
        if token[0] in ("(", "[", "{"):
            depth += 1
        elif token[0] in (")", "]", "}"):
            depth -= 1
        elif token[0] == "~" and depth == 0:
            tildes.append(token.start())
    if len(tildes) != 1 or not formula[tildes[0] + 1 :].strip():
        raise ValueError(f"a formula must have the form 'y ~ x + z', not {formula!r}")
    return formula[: tildes[0]].strip(), formula[tildes[0] + 1 :].strip()


def check_form(formula: str) -> None:
    """As much of a formula as can be checked without its table."""
    if not isinstance(formula, str):
        raise TypeError(f"a formula must be a string such as 'y ~ x + z', not {formula!r}")
    if "~" in formula:
        return
    message = f"a formula must have the form 'y ~ x + z', not {formula!r}"
    if re.fullmatch(r"\s*\w+[\s=]+\w[\w\s+]*", formula):  # a list of variables, as in Stata
        response, *others = re.findall(r"\w+", formula)
        message += f"; write '{response} ~ {' + '.join(others)}'"
    raise ValueError(message)


class Aliases:
    """The stand-ins of one formula: ``columns`` and ``strings`` map each to what it stands for."""

    def __init__(self, names: Iterable[str]) -> None:
        self.of = {name: f"_heckzoo_column_{k}_" for k, name in enumerate(names)}
        self.columns = {alias: name for name, alias in self.of.items()}
        self.strings: dict[str, str] = {}

    def hide(self, text: str, is_python: bool = False) -> list[Span]:
        """``text`` with its stand-ins. It is in formulaic's language, unless it ``is_python`` throughout."""
        spans = [Span("", is_python)]
        depth = int(is_python)  # of brackets within Python
        for token in _tokens(text, self.of):
            if not depth and _opens_python(token):
                spans.append(Span("", True))
            inside = spans[-1].is_python
            if inside and token[0] in ("(", "[", "{"):
                depth += 1
            elif inside and token[0] in (")", "]", "}"):
                depth -= 1
            spans[-1] = Span(spans[-1].text + self._stand_in(token, inside), inside)
            if inside and not depth:
                spans.append(Span("", False))
        return spans

    def _stand_in(self, token: re.Match[str], inside: bool) -> str:
        text = token[0]
        if token.lastgroup == "quoted":
            if text[1:-1] not in self.of:
                raise unknown_column(text[1:-1], self.of)
            return self.of[text[1:-1]]
        if token.lastgroup == "spaced":
            return self.of[text]
        if token.lastgroup == "string" and inside:
            return self._string(ast.literal_eval(text))
        if token.lastgroup == "word":
            return self._word(text, token.string[token.end() :], inside)
        return " " if text.isspace() else text

    def _string(self, value: str) -> str:
        known = {string: alias for alias, string in self.strings.items()}
        alias = known.get(value, f"_heckzoo_text_{len(known)}_")
        self.strings[alias] = value
        return alias

    def _word(self, word: str, following: str, inside: bool) -> str:
        """A name, or a dotted one whose first parts may be a column, as in ``x.clip(0)``."""
        is_called = following.startswith("(")
        is_syntax = keyword.iskeyword(word) or re.match(r"\s*=(?!=)", following)
        if _NUMBER.fullmatch(word) or (inside and is_syntax):
            return word
        if word in self.of and not is_called:
            return self.of[word]
        owner = word
        while (inside or is_called) and "." in owner:
            owner = owner.rpartition(".")[0]
            if owner and owner in self.of and owner not in _MODULES:
                return self.of[owner] + word[len(owner) :]
        return word

    def show(self, text: str) -> str:
        """``text`` with names in place of their stand-ins, quoted where a formula would need that."""
        return _ALIAS.sub(lambda alias: self._written(alias[0]), text)

    def _written(self, alias: str) -> str:
        if alias in self.strings:
            return repr(self.strings[alias])
        name = self.columns.get(alias, alias)
        return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"

    def quote_spaced(self, text: str) -> str:
        """``text`` with backticks round the names that are several plain words."""
        tokens = _tokens(text, self.of)
        return "".join(f"`{token[0]}`" if token.lastgroup == "spaced" else token[0] for token in tokens)


def _opens_python(token: re.Match[str]) -> bool:
    """Braces hold Python, and so do brackets that directly follow a name."""
    follows_name = re.fullmatch(r"[\w`)\]]", token.string[: token.start()][-1:])
    return token[0] == "{" or (token[0] in ("(", "[") and bool(follows_name))
