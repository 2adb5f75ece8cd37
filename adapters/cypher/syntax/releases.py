"""Which releases of Neo4j read a statement as gramsim does. Where in doubt, a construct counts as newer."""

from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import Any

import lark

from .tokens import Lexeme
from .tree import Match, Query, walk

Release = tuple[int, ...]

_NO_RELEASE = (9999, 0)


def _functions(names: str) -> dict[str, str]:
    return {f"{name.lower()}()": f"{name}()" for name in names.split()}


# What to call each construct, by the name of a rule or a terminal of the grammar, or one that `constructs_in` gives.
_SINCE: dict[Release, dict[str, str]] = {
    (5, 0): {
        **dict.fromkeys(["label_and", "any_label", "negated_label", "node label_or"], "a label expression"),
        "detail where": "WHERE inside a relationship",
        "grouped digits": "a number with _ or 0o",
        "constant": "NaN or Infinity",
        "open case": "CASE with a value that may be null",  # before 5, null is found by WHEN null
        **_functions("elementId isNaN stDev stDevP"),  # before 5, the deviation of no value is 0
    },
    (5, 7): {"subquery": "EXISTS, COUNT or COLLECT { … }", "_IS_LABEL": "IS with a label"},
    (5, 9): {"group": "a path in parentheses", "repeat": "a quantified path"},
    (5, 14): {
        "type": "a type predicate",
        **_functions("valueType nullIf char_length character_length"),
    },
    (5, 18): {
        **dict.fromkeys(["comparing", "extended when"], "an extended CASE"),
        "normalized_suffix": "IS NORMALIZED",
        **_functions("normalize vector.similarity.cosine vector.similarity.euclidean"),
    },
    (5, 21): {
        "finish": "FINISH",
        "CONCATENATE": "||",
        "union DISTINCT": "UNION DISTINCT",
        "selector": "a path selector",
        **dict.fromkeys(["trim", "trimming characters"], "trimming other characters"),
        **_functions("btrim lower upper"),
        "CYPHER 5": "CYPHER 5",
    },
    (5, 24): {
        **dict.fromkeys(["window", "skip_window", "limit_window"], "ORDER BY, SKIP or LIMIT as a clause"),
        "OFFSET": "OFFSET",
        "imports": "CALL with variables in parentheses",
        "optional call": "OPTIONAL CALL",
    },
    (5, 26): {"dynamic_label": "a dynamic label or type"},
    (2025, 6): {"CYPHER 25": "CYPHER 25"},
    _NO_RELEASE: {
        "hint": "a hint",  # it may name an index that is missing
        "option": "a query option",
        "!=": "!=",
        "|:": "|: between types",
        "$": "a name with $",
        "lone path": "a named path of one node in OPTIONAL MATCH",  # Neo4j keeps it where nothing matches
    },
}
_SAFE_OPTIONS = {"runtime=slotted", "planner=cost"}


def rejected_by(release: Release, query: Query, functions: Collection[str]) -> str | None:
    """A construct that this release may reject, or take to mean something else."""
    used = {*query.constructs, *(f"{name}()" for name in functions), f"CYPHER {query.language}"}
    used.update("option" for option in query.options if option not in _SAFE_OPTIONS)
    optional = (path for part in walk(query) if isinstance(part, Match) and part.optional for path in part.paths)
    used.update("lone path" for path in optional if path.variable and not path.relationships)
    newer = (names for since, names in _SINCE.items() if since > (*release, 0)[:2])
    return next((shown for names in newer for name, shown in names.items() if name in used), None)


def constructs_in(tree: lark.Tree[lark.Token], tokens: Sequence[Lexeme]) -> Iterator[str]:
    """The rules of a parse tree, the newer forms of old rules, and the spellings that gramsim is lenient about."""
    for token, following in pairwise(tokens):
        if token.key == "!=" or (token.key == "|" and following.key == ":"):
            yield "!=" if token.key == "!=" else "|:"
        elif token.kind == "word" and "$" in token.key:
            yield "$"
    for part in tree.iter_subtrees():
        yield part.data
        match part.data, part.children:
            case "node" | "has_labels", [_, lark.Tree() as labels, *_] if any(labels.find_data("label_or")):
                yield "node label_or"
            case "detail", [*_, where] if where is not None:
                yield "detail where"
            case "when", [first, *others] if len(others) > 1 or str(getattr(first, "data", "")).endswith("suffix"):
                yield "extended when"
            case "case", [subject, *whens, _] if subject is not None and not all(map(_has_plain_literal, whens)):
                yield "open case"
            case "variable", [str(name)] if name.lower() in ("nan", "inf", "infinity"):
                yield "constant"
            case "union", [_, lark.Token(type="DISTINCT")]:
                yield "union DISTINCT"
            case "call_word", [_, _]:
                yield "optional call"
            case "literal", [lark.Token(type="INTEGER" | "FLOAT") as number] if "_" in number or "o" in number:
                yield "grouped digits"
            case "call", [lark.Tree(children=[str(name)]), *_, lark.Tree(children=[_, _])] if name.lower().endswith(
                "trim"
            ):
                yield "trimming characters"


def _has_plain_literal(when: Any) -> bool:
    value = when.children[0]
    return bool(value.data == "literal" and value.children[0].type != "NULL")
