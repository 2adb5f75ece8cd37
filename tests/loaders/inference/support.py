"""Infers on a little Turtle, and gives triples in a form that is easy to compare."""

import warnings

import rdflib

from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.load import load
from tests.support.rdf import nquads

PREFIXES = """
@prefix : <http://e/> . @prefix owl: <http://www.w3.org/2002/07/owl#> .
@prefix xsd: <http://www.w3.org/2001/XMLSchema#> .
@prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> . @prefix rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> .
"""


def parsed(turtle):
    return rdflib.Graph().parse(data=PREFIXES + turtle, format="turtle")


def closure(graph, profile="owl-rl"):
    """An rdflib graph's triples after inference, with its own blank nodes, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        loaded = load(graph, LoadOptions(infer=profile))
    labels = {str(term): term for triple in graph for term in triple if isinstance(term, rdflib.BNode)}
    triples = rdflib.Graph().parse(data=nquads(loaded), format="nt", bnode_context=labels)
    assert len(triples) == loaded.edge_count
    return set(triples), [str(warning.message) for warning in caught]
