"""Builds small stores in memory, and compares results as pyoxigraph terms."""

import warnings
from collections import Counter
from decimal import Decimal

import pyarrow as pa
import pyoxigraph as ox

from gramsim.adapters.base.request import Request
from gramsim.adapters.sparql.language import Sparql
from gramsim.grammar_engine.base.context import QueryContext
from gramsim.grammar_engine.base.errors import GramsimWarning
from gramsim.grammar_engine.compression.compress import compress
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.rdf.read import read_rdf

EX = "http://example.org/"
XSD = "http://www.w3.org/2001/XMLSchema#"
PROLOGUE = f"PREFIX : <{EX}> PREFIX xsd: <{XSD}> "


def store_of(folder, text, suffix="trig", **options):
    """SPARQL over an RDF text, in which `:` and `xsd:` are declared."""
    path = folder / f"data.{suffix}"
    path.write_bytes((PROLOGUE + text).encode() if suffix == "trig" else text)
    return Sparql(compress(read_rdf([path], LoadOptions())), **options)


def request(text, params=None, context=None, **options):
    return Request(text, params or {}, context or QueryContext(), **options)


def ask(store, text, params=None, **options):
    """A query's whole result. Warnings about absent predicates are dropped."""
    with warnings.catch_warnings(action="ignore", category=GramsimWarning):
        first, *rest = store.query(request(text, params, **options))
    return pa.concat_tables([first, *rest]) if rest else first


def plain(store, text, params=None):
    """Rows as tuples of plain values, with IRIs cut to their local names."""
    columns = [column.to_pylist() for column in ask(store, text, params).columns]
    return [tuple(v.removeprefix(EX) if isinstance(v, str) else v for v in row) for row in zip(*columns, strict=True)]


def solutions(table):
    """The rows of a `terms=True` result as {variable: term}, without the unbound."""
    rows = table.to_pylist() if table.num_columns else [{}] * table.num_rows
    return [{name: term_of(**cell) for name, cell in row.items() if cell} for row in rows]


def term_of(type, value, datatype, language):
    if type != "literal":
        return ox.NamedNode(value) if type == "uri" else ox.BlankNode(value)
    return ox.Literal(value, datatype=datatype and ox.NamedNode(datatype), language=language)


def oxigraph_solutions(result):
    names = [variable.value for variable in result.variables]
    return [{name: row[name] for name in names if row[name] is not None} for row in result]


def by_value(rows):
    """The rows with each number in one spelling. SPARQL leaves the spelling of a computed number open."""

    def spelled(term):
        kind = term.datatype.value.removeprefix(XSD) if isinstance(term, ox.Literal) else None
        if kind not in ("integer", "decimal", "float", "double"):
            return term
        digits = {"float": 6, "integer": 40}.get(kind, 13)
        try:
            value = Decimal(term.value)
            return ox.Literal(f"{value:.{digits}e}" if value else "0", datatype=term.datatype)
        except ArithmeticError:
            return term

    return [{name: spelled(term) for name, term in row.items()} for row in rows]


def bag(rows):
    return Counter(frozenset((name, str(term)) for name, term in row.items()) for row in rows)


def isomorphic(rows, ordered=False):
    """A form of the rows that is the same whatever their blank nodes are called."""
    if not any(isinstance(term, ox.BlankNode) for row in rows for term in row.values()):
        return [bag([row]) for row in rows] if ordered else bag(rows)
    quads = []
    for position, row in enumerate(rows):
        node = ox.BlankNode()
        cells = row | {"#": ox.Literal(position if ordered else 0)}
        quads += [ox.Quad(node, ox.NamedNode(f"urn:cell:{name}"), term) for name, term in cells.items()]
    dataset = ox.Dataset(quads)
    dataset.canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
    return sorted(map(str, dataset))
