"""From an RDF graph's asserted triples to all that they entail, and back."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ...grammar_engine.base.arrays import MAX_COUNT, Longs, as_ints, sorted_set
from ...grammar_engine.base.memory import memory_allowance
from ...grammar_engine.base.progress import task
from ...grammar_engine.base.relational import order_by_group
from ...grammar_engine.graph.plain import Graph
from ...grammar_engine.graph.properties import Property
from ..rdf.assemble import rdf_graph
from ..rdf.model import GRAPH_KEY, INFERRED_GRAPH, INFERRED_KEY
from . import findings, ontology, rules
from .closure import Closure
from .facts import Pairs, lacking, pack, unpack
from .terms import Terms

_WORDS = (*rules.WORDS, *ontology.WORDS, *findings.WORDS, "rdfs:Resource")
_BYTES_PER_TRIPLE = 24  # of the allowance, which is a quarter of the memory; a build's peak is about four times this


def with_inferred(graph: Graph, profile: str) -> Graph:
    """`graph` with the triples that all its graphs together entail, placed where a query without GRAPH sees them."""
    terms, chosen = Terms(graph, _WORDS), rules.PROFILES[profile]
    asserted = _by_predicate(graph, terms)
    schema = ontology.Ontology(terms, asserted)
    findings.warn_of_imports(schema)
    findings.warn_of_other_axioms(schema, profile)
    limit = min(max(memory_allowance() // _BYTES_PER_TRIPLE, 2 * graph.edge_count), MAX_COUNT)
    with task("Inferring") as advance:
        closure = Closure(schema, limit, advance)
        closure.close(chosen)
    findings.warn_of_inconsistencies(closure, terms, chosen.checks)

    # Such a query sees the default graph or, if that is empty, the union of the named ones.
    names = graph.edge_properties.get(GRAPH_KEY)
    is_union = len(names or ()) == graph.edge_count
    seen = asserted if is_union or not names else _by_predicate(_without(graph, names), terms)
    new = dict(_worth_adding(closure, terms, seen))
    del closure, schema, asserted, seen
    return _with_edges(graph, terms, new, profile, INFERRED_GRAPH if is_union else None)


def inferred_again(graph: Graph) -> Graph:
    """What a store is to hold, given its asserted triples. Without inference that is `graph` itself."""
    inference = graph.metadata.get("inference")
    return with_inferred(graph, inference["profile"]) if inference else graph


def only_asserted(graph: Graph) -> Graph:
    """`graph` without its inferred triples. Its metadata still names the profile."""
    if "inference" not in graph.metadata or not (marks := graph.edge_properties.get(INFERRED_KEY)):
        return graph
    kept = _without(graph, marks)
    columns = kept.source, kept.edge_type, kept.target
    return rdf_graph(kept.ids, kept.edge_types, columns, kept.edge_properties, kept.metadata)


def _without(graph: Graph, marks: Property) -> Graph:
    """Only the edges that lack a property. The nodes and labels stay as they are."""
    stays = np.ones(graph.edge_count, np.bool_)
    stays[marks.parts[0].owners] = False
    numbers = np.where(stays, np.cumsum(stays, dtype=np.int32) - 1, -1)
    properties = {key: column.renumbered(numbers) for key, column in graph.edge_properties.items()}
    return replace(
        graph,
        source=graph.source[stays],
        edge_type=graph.edge_type[stays],
        target=graph.target[stays],
        edge_properties={key: column for key, column in properties.items() if len(column)},
    )


def _by_predicate(graph: Graph, terms: Terms) -> dict[int, Pairs]:
    order, offsets = order_by_group(as_ints(graph.edge_type), len(graph.edge_types))
    parts = zip(terms.predicates, np.split(pack(graph.source, graph.target)[order], offsets[1:-1]), strict=False)
    return {predicate: Pairs(sorted_set(keys)) for predicate, keys in parts if len(keys)}


def _worth_adding(closure: Closure, terms: Terms, seen: dict[int, Pairs]) -> Iterator[tuple[int, Longs]]:
    """The entailed triples that are new, are RDF, and are not true of everything."""
    extremes = [terms["owl:Thing"], terms["owl:Nothing"]]
    axioms = [one << 32 | other for one in extremes for other in (*extremes, terms["owl:Class"])]
    about_classes = [terms[word] for word in ("rdf:type", "rdfs:subClassOf", "owl:equivalentClass")]
    for predicate, keys in closure.entailed():
        if not terms.is_iri[predicate] or (predicate in seen and keys is seen[predicate].by_subject):
            continue
        keys = lacking([seen[predicate]] if predicate in seen else [], keys)
        if predicate in about_classes:
            keys = keys[~np.isin(keys, axioms)]
        subjects, objects = unpack(keys)
        kept = ~terms.is_literal[subjects]
        if predicate == terms["owl:sameAs"]:
            kept &= subjects != objects
        elif predicate == terms["rdf:type"]:
            kept &= objects != terms["rdfs:Resource"]
        if kept.any():
            yield predicate, keys[kept]


def _with_edges(graph: Graph, terms: Terms, new: dict[int, Longs], profile: str, name: str | None) -> Graph:
    types = {predicate: number for number, predicate in enumerate(dict.fromkeys([*terms.predicates, *new]))}
    counts = [len(keys) for keys in new.values()]
    edges = np.arange(graph.edge_count, graph.edge_count + sum(counts), dtype=np.int32)
    columns = (
        np.concatenate([graph.source, *(as_ints(keys >> 32) for keys in new.values())]),
        np.concatenate([graph.edge_type, as_ints([types[predicate] for predicate in new]).repeat(counts)]),
        np.concatenate([graph.target, *(keys.astype(np.int32) for keys in new.values())]),
    )
    new.clear()
    properties = dict(graph.edge_properties)
    if len(edges):
        properties[INFERRED_KEY] = Property.of([("boolean", edges, pa.repeat(pa.scalar(True), len(edges)))])
    if len(edges) and name:
        (part,), names = properties[GRAPH_KEY].parts, pa.repeat(pa.scalar(name, pa.large_string()), len(edges))
        properties[GRAPH_KEY] = Property.of([("string", part.owners, part.values), ("string", edges, names)])
    metadata = {**graph.metadata, "inference": {"profile": profile, "inferred": len(edges)}}
    return rdf_graph(terms.ids, [terms.text(predicate) for predicate in types], columns, properties, metadata)
