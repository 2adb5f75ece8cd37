"""Finds plain patterns whose matches hold all that a SPARQL query can see of a graph.

Each basic graph pattern gives one, joined to the triples that every solution using it must also match.
"""

import json
from collections.abc import Iterator, Mapping

from ...grammar_engine.graph.compressed import CompressedGraph
from ..base.request import Request
from ..sparql.language import prefixes_of
from ..sparql.planner.substitute import substitute
from ..sparql.syntax import algebra as a
from ..sparql.syntax.translate import translate
from ..sparql.terms.parameters import fixed_terms
from ..sparql.terms.terms import BLANK, IRI, Term
from .outline import NeedsWholeGraph, Outline

Triples = tuple[a.Triple, ...]
_REPEATS: dict[a.Hops | None, str] = {None: "", (1, 1): "", (0, 1): "?", (1, None): "+"}
_UNSAFE_IN_IRI = frozenset('<>"{}|^`\\')


def outline(request: Request, graph: CompressedGraph) -> Outline:
    """What the text of a SPARQL query says about answering it on shards. `graph` may be empty."""
    query = translate(request.text, prefixes_of(graph))
    if query.form == "describe" or query.default_graphs is not None or query.named_graphs is not None:
        return Outline(None, None, {})
    op = substitute(query.op, dict(fixed_terms(request.params)), everywhere=True) if request.params else query.op
    try:
        relaxed = list(dict.fromkeys(_text_of(triples) for triples in _patterns(op, ()) if triples))
    except NeedsWholeGraph:
        relaxed = None
    reported = {name: name for name in query.written} if _has_local_conditions(query.where) else None
    return Outline(reported, relaxed, {})


def _has_local_conditions(where: a.Op) -> bool:
    ops = list(a.walk(where))
    parts = [part for op in ops for found in a.expressions_of(op) for part in a.subexpressions(found)]
    return not any(isinstance(part, a.Exists | a.Minus | a.InGraph) for part in (*ops, *parts))


def _patterns(op: a.Op, context: Triples) -> Iterator[Triples]:
    match op:
        case a.Bgp(graph=None):
            yield context + op.triples
        case a.Join():
            for part in op.parts:
                yield from _patterns(part, context + _required(op))
        case a.Union():
            for part in op.parts:
                yield from _patterns(part, context)
        case a.LeftJoin() | a.Minus():
            # Triples from further out may not narrow the right side: a match there counts even if it later joins none.
            yield from _patterns(op.inner, context)
            yield from _patterns(op.right, _required(op.inner))
        case a.Filter() | a.Extend():
            yield from _patterns(op.inner, context)
        case a.Reach() | a.InGraph() | a.Bgp():
            raise NeedsWholeGraph
        case a.Group() | a.Order() | a.Project() | a.Distinct() | a.Slice():
            yield from _patterns(op.inner, ())
    for found in (found for expression in a.expressions_of(op) for found in a.subexpressions(expression)):
        if isinstance(found, a.Exists) and isinstance(op, a.Filter | a.Extend | a.LeftJoin):
            yield from _patterns(found.pattern, _required(op.inner))


def _required(op: a.Op) -> Triples:
    """The triples that every solution of `op` matches."""
    if isinstance(op, a.Join):
        return tuple(triple for part in op.parts for triple in _required(part))
    if isinstance(op, a.LeftJoin | a.Minus | a.Filter | a.Extend):
        return _required(op.inner)
    return op.triples if isinstance(op, a.Bgp) else ()


def _text_of(triples: Triples) -> str:
    ends = {end for triple in triples for end in (triple.subject, triple.object) if isinstance(end, str)}
    names = {name: f"?v{number}" for number, name in enumerate(sorted(ends))}
    lines = []
    for number, (subject, predicate, value) in enumerate(dict.fromkeys(triples)):
        spare = f"?t{number}"
        ends_written = _end(subject, names, f"{spare}s"), _end(value, names, f"{spare}o")
        lines.append(f"{ends_written[0]} {_path(predicate, f'{spare}p')} {ends_written[1]} .")
    return f"SELECT * WHERE {{ {' '.join(lines)} }}"


def _end(slot: a.Slot, names: Mapping[str, str], spare: str) -> str:
    if isinstance(slot, str):
        return names[slot]
    if slot.space == BLANK:
        return spare
    if slot.space == IRI:
        return _iri(slot.text)
    quoted = json.dumps(slot.text, ensure_ascii=False)
    tail = slot.space if slot.space.startswith("@") else f"^^{_iri(slot.space[2:])}"
    return spare if "\\" in quoted else quoted + tail


def _path(predicate: a.Slot | a.Link, spare: str) -> str:
    if isinstance(predicate, str):
        return spare
    if isinstance(predicate, Term):
        return _iri(predicate.text) if predicate.space == IRI else spare
    steps = []
    for mark, iris in (("", predicate.forward), ("^", predicate.backward)):
        if iris is not None:
            listed = [mark + _iri(iri) for iri in sorted(iris)]
            steps += [f"!({'|'.join(listed) or mark + '<urn:x-gramsim:none>'})"] if predicate.negated else listed
    repeat = _REPEATS.get(predicate.hops, "*")
    return f"({'|'.join(steps)}){repeat}"


def _iri(text: str) -> str:
    if any(letter <= " " or letter in _UNSAFE_IN_IRI for letter in text):
        raise NeedsWholeGraph
    return f"<{text}>"
