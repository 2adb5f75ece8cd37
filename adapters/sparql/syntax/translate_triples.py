"""Translates the terms, triples and property paths of a parse tree."""

from collections.abc import Sequence

from ..terms.terms import BLANK, IRI, RDF, Term, folded
from . import algebra as a
from . import paths
from .parse import Node, Parsed
from .tokens import Token

_HOPS: dict[str, a.Hops] = {"*": (0, None), "+": (1, None), "?": (0, 1)}
_FIRST, _REST, _NIL = (Term(RDF + name, IRI) for name in ("first", "rest", "nil"))


class Triples:
    """The triples of a graph pattern, in which a blank node is a variable, or of a template, in which it is a term.

    `owners` is given for a graph pattern. It holds the pattern that each blank node label of the query belongs to.
    """

    def __init__(self, parsed: Parsed, owners: "dict[str, Triples] | None" = None) -> None:
        self._parsed, self._owners = parsed, owners
        self.plain: list[a.Triple] = []
        self.others: list[a.Op] = []  # the paths that are no triple patterns

    def add(self, node: Node) -> None:
        """Take in a `triples` or an `alone`."""
        subject, *properties = node.children
        self._properties(self._slot(subject), properties)

    def _properties(self, subject: a.Slot, nodes: Sequence[Node]) -> None:
        if not nodes:
            return
        verb, first, *rest = nodes
        self._triple(subject, verb, self._slot(first))
        for node in rest:
            if node.data == "also":
                self._triple(subject, verb, self._slot(node.children[0]))
            else:
                self._properties(subject, node.children)

    def _triple(self, subject: a.Slot, verb: Node, target: a.Slot) -> None:
        if type(verb) is Token:
            self.plain.append(a.Triple(subject, verb.value, target))
            return
        if self._owners is None:
            raise self._parsed.error("a template cannot hold a property path", verb)
        op = paths.path_pattern(subject, _path(verb), target, self._parsed.fresh)
        for part in op.parts if isinstance(op, a.Join) else [op]:
            if isinstance(part, a.Bgp):
                self.plain += part.triples
            else:
                self.others.append(part)

    def _slot(self, node: Node) -> a.Slot:
        if type(node) is Token:
            if node.type != "BLANK":
                return node.value  # type: ignore[no-any-return]
            if self._owners is not None and self._owners.setdefault(node.value, self) is not self:
                raise self._parsed.error("a blank node label cannot be used in two graph patterns", node)
            return self._blank(f"_{node.value}")
        if node.data == "literal":
            return term_of(node)
        if node.data == "collection":
            cells = [*(self._blank() for _ in node.children), _NIL]
            for cell, item, following in zip(cells, node.children, cells[1:], strict=False):
                self.plain.append(a.Triple(cell, _FIRST, self._slot(item)))
                self.plain.append(a.Triple(cell, _REST, following))
            return cells[0]
        blank = self._blank()
        self._properties(blank, node.children)
        return blank

    def _blank(self, label: str = "") -> a.Slot:
        label = label or self._parsed.fresh().strip()
        return Term(label, BLANK) if self._owners is None else f" {label}"


def term_of(node: Node) -> Term:
    """The term of an IRI or a literal."""
    if type(node) is Token:
        return node.value  # type: ignore[no-any-return]
    string, mark = node.children
    return Term(string.value.text, folded(mark.value) if mark.type == "LANGUAGE" else f"^^{mark.value.text}")


def _path(node: Node) -> paths.Path:
    if type(node) is Token:
        return a.Link(frozenset([node.value.text]))
    parts = node.children
    match node.data:
        case "path":
            return paths.alternative(list(map(_path, parts)))
        case "sequence":
            return paths.sequence(list(map(_path, parts)))
        case "inverse":
            return paths.inverse(_path(parts[0]))
        case "repeated":
            return paths.repeated(_path(parts[0]), _HOPS[parts[1].value])
    forward = frozenset(part.value.text for part in parts if type(part) is Token)
    backward = frozenset(part.children[0].value.text for part in parts if type(part) is not Token)
    return a.Link(forward if forward or not backward else None, backward or None, negated=True)
