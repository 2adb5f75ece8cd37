"""Translates the text of an update to its operations."""

from collections.abc import Iterator, Mapping

from ....grammar_engine.base.errors import QueryError, UnsupportedError
from ..terms.terms import BLANK, Term
from . import algebra as a
from .parse import Node, Parsed
from .tokens import Token
from .translate import Translator, graphs_of


def translate_update(text: str, prefixes: Mapping[str, str]) -> tuple[a.Operation, ...]:
    """The operations, in order. `prefixes` hold where the text does not declare them."""
    parsed = Parsed(text, prefixes, may_be_empty=True)
    if parsed.tree.data != "update":
        raise QueryError("write takes a SPARQL update, such as INSERT or DELETE, on an RDF store; this text is a query")
    _refuse_shared_labels(parsed)
    return tuple(_operation(parsed, node) for node in parsed.tree.children)


def translate_any(text: str, prefixes: Mapping[str, str]) -> a.Query:
    """A query, or an update of one operation, whose WHERE part `match` can answer."""
    parsed = Parsed(text, prefixes)
    if [getattr(node, "data", None) for node in parsed.tree.children] not in (["modify"], ["delete_where"]):
        return Translator(parsed).query()
    query = _operation(parsed, parsed.tree.children[0])
    assert isinstance(query, a.Query)
    return query


def _operation(parsed: Parsed, node: Node) -> a.Operation:
    translator, (word, *parts) = Translator(parsed), node.children
    match node.data:
        case "modify":
            return _modify(translator, word, *parts)
        case "delete_where":
            deleted = _quads(translator, parts[0], None, word)
            where = a.join(_patterns(deleted))
            return a.Query("update", where, where, parsed.variables, deleted=deleted)
        case "data":
            if variable := next(_tokens(parts[0], "VAR"), None):
                raise parsed.error(f"{word.value} DATA cannot hold a variable", variable)
            return a.Data(_data(translator, parts[0], word), word.type == "DELETE")
        case "load":
            reason = "LOAD is not supported: a statement never opens a URL; `gramsim update` adds a file's triples"
            raise parsed.error(reason, word, UnsupportedError)
    silent, graph, *destination = parts
    return a.GraphOperation(
        word.value, graph.value, destination[0].value if destination else None, bool(silent), word.start
    )


def _modify(translator: Translator, within: Token | None, *parts: Node) -> a.Query:
    *clauses, using, body = parts
    target = within.value if within else None
    templates = {
        word.type: _quads(translator, quads, target, word) for word, quads in (one.children for one in clauses)
    }
    where = translator.groups.group(body)
    default, named = graphs_of(using) if using.children or not target else ((target,), None)
    inserted, deleted = templates.get("INSERT", ()), templates.get("DELETE", ())
    return a.Query("update", where, where, translator.written, (), inserted, default, named, deleted)


def _data(translator: Translator, node: Node, word: Token) -> tuple[a.Quad, ...]:
    """A template leaves out a line that is no triple. Data that was written out is refused instead."""
    quads = _quads(translator, node, None, word)
    for quad in quads:
        if isinstance(quad.subject, Term) and quad.subject.space.startswith(("@", "^^")):
            literal = next(
                (one for one in _tokens(node) if getattr(one.value, "text", None) == quad.subject.text), word
            )
            raise translator.parsed.error("a literal cannot be the subject of a triple", literal, QueryError)
    return quads


def _quads(translator: Translator, node: Node, target: Term | None, word: Token) -> tuple[a.Quad, ...]:
    quads = translator.template([part for part in node.children if part.data != "in_graph"], target)
    for graph, lines in (part.children for part in node.children if part.data == "in_graph"):
        quads += translator.template(lines.children, graph.value)
    if word.type == "DELETE" and any(isinstance(slot, Term) and slot.space == BLANK for quad in quads for slot in quad):
        reason = "DELETE cannot hold a blank node, which would be a new one; match it with a variable"
        raise translator.parsed.error(reason, next(_tokens(node, "BLANK"), word))
    return quads


def _patterns(quads: tuple[a.Quad, ...]) -> Iterator[a.Op]:
    """The quads of a DELETE WHERE as what it matches."""
    for graph in dict.fromkeys(quad.graph for quad in quads):
        triples = a.Bgp(tuple(a.Triple(*quad[:3]) for quad in quads if quad.graph == graph))
        yield triples if graph is None else a.InGraph(triples, graph)


def _refuse_shared_labels(parsed: Parsed) -> None:
    owners: dict[str, Node] = {}
    for operation in parsed.tree.children:
        for blank in _tokens(operation, "BLANK") if operation.data == "data" else ():
            if owners.setdefault(blank.value, operation) is not operation:
                raise parsed.error("a blank node label cannot be used in two INSERT DATA operations", blank)


def _tokens(node: Node, kind: str | None = None) -> Iterator[Token]:
    found: Iterator[Token] = node.scan_values(lambda value: isinstance(value, Token) and kind in (None, value.type))
    return found
