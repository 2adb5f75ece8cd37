"""The SPARQL 1.1 Service Description, which a GET without a query asks for."""

from collections.abc import Mapping
from typing import Any

from pyoxigraph import BlankNode, NamedNode, RdfFormat, Triple, serialize

from ...output.sparql_results import write_rdf_xml
from .exchange import Exchange, HttpError
from .formats import choose

_W3 = "http://www.w3.org/"
_SD = f"{_W3}ns/sparql-service-description#"
_FORMATS = "SPARQL_Results_JSON SPARQL_Results_XML SPARQL_Results_CSV SPARQL_Results_TSV Turtle N-Triples RDF_XML"
_REGIMES = {None: "Simple", "rdfs": "RDFS", "owl-rl": "OWL-RDF-Based"}


def describe(exchange: Exchange, metadata: Mapping[str, Any]) -> None:
    profile = (metadata.get("inference") or {}).get("profile")
    facts = [
        (f"{_W3}1999/02/22-rdf-syntax-ns#type", f"{_SD}Service"),
        (f"{_SD}endpoint", f"{exchange.origin}{exchange.path}"),
        (f"{_SD}supportedLanguage", f"{_SD}SPARQL11Query"),
        (f"{_SD}defaultEntailmentRegime", f"{_W3}ns/entailment/{_REGIMES[profile]}"),
        *((f"{_SD}resultFormat", f"{_W3}ns/formats/{name}") for name in _FORMATS.split()),
    ]
    if profile == "owl-rl":
        facts.append((f"{_SD}defaultSupportedEntailmentProfile", f"{_W3}ns/owl-profile/RL"))
    service = BlankNode("service")
    try:
        triples = [Triple(service, NamedNode(predicate), NamedNode(value)) for predicate, value in facts]
    except ValueError:
        raise HttpError(400, "the Host header is malformed") from None
    media_type, write = choose(b"construct", exchange.headers.get("accept", ""))
    exchange.response_headers += [("Content-Type", f"{media_type}; charset=utf-8"), ("Vary", "Accept")]
    exchange.write(serialize(triples, format=RdfFormat.RDF_XML if write is write_rdf_xml else RdfFormat.N_TRIPLES))
    exchange.finish()
