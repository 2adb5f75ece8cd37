"""Completes labels, types, property keys and keywords in the shell."""

import re
from collections.abc import Iterable

from ..base.detect_language import is_sparql
from ..reports.info import Info

DELIMITERS = " \t\n()[]{}<>,;:.|&!=/^*+-"
_KEYWORDS = (
    *("AND", "ASK", "CONSTRUCT", "DISTINCT", "EXISTS", "FILTER", "GROUP", "LIMIT", "MATCH", "NOT", "OPTIONAL"),
    *("ORDER", "PREFIX", "RETURN", "SELECT", "SKIP", "UNION", "UNWIND", "VALUES", "WHERE", "WITH"),
)


def completions(info: Info, commands: Iterable[str], before: str, word: str) -> list[str]:
    """What `word` may become, given the statement's text `before` it. Case does not matter."""
    start = word.lstrip("`").casefold()
    names = commands if before == ":" else _sparql_names(info, before) if is_sparql(before) else _names(info, before)
    return sorted({name for name in names if name.lstrip("`").casefold().startswith(start)})


def _names(info: Info, before: str) -> Iterable[str]:
    bracket = _open_bracket(before)
    on_edge = _open_bracket(before[: before.rfind("{")] if bracket == "{" else before) == "["
    if bracket == "{" and before.rstrip().endswith(("{", ",")):
        names: Iterable[str] = _keys(info, nodes=not on_edge, edges=on_edge)
    elif before.endswith("."):
        names = _keys(info, nodes=True, edges=True)
    elif before.endswith((":", "|", "&", "!")):
        names = info.types if on_edge else info.labels
    else:
        return _KEYWORDS
    local = (re.split("[/#]", name)[-1] if info.model == "rdf" else name for name in names)
    return (name if name.isidentifier() else f"`{name.replace('`', '``')}`" for name in local if name.isprintable())


def _keys(info: Info, nodes: bool, edges: bool) -> list[str]:
    node_keys = info.types if info.model == "rdf" else info.node_properties
    return [*(node_keys if nodes else ()), *(info.edge_properties if edges else ())]


def _sparql_names(info: Info, before: str) -> Iterable[str]:
    prefix = re.search(r"(\w*):$", before)
    if prefix is None:
        return [*_KEYWORDS, *(f"{name}:" for name in info.prefixes if name)]
    space = info.prefixes.get(prefix[1])
    iris = [iri for iri in (*info.labels, *info.types) if iri.isprintable()]
    return [iri.removeprefix(space) for iri in iris if iri.startswith(space)] if space else []


def _open_bracket(text: str) -> str:
    stack = []
    for character in text:
        if character in "([{":
            stack.append(character)
        elif character in ")]}" and stack:
            stack.pop()
    return stack[-1] if stack else ""
