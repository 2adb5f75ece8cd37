"""Which RDF syntax a file is in."""

import re
from pathlib import Path

from ...grammar_engine.base.errors import UsageError
from ..base.options import LoadOptions
from ..base.text import open_utf8, plain_suffix

SUFFIXES = {
    ".nt": "nt",
    ".ntriples": "nt",
    ".nq": "nquads",
    ".nquads": "nquads",
    ".ttl": "turtle",
    ".turtle": "turtle",
    ".trig": "trig",
    ".rdf": "xml",
    ".rdfs": "xml",
    ".owl": "xml",
    ".jsonld": "json-ld",
    ".n3": "n3",
    ".trix": "trix",
    ".hext": "hext",
}
"""Each suffix's syntax, by rdflib's name for it."""

MEDIA_TYPES = {
    "nt": "application/n-triples",
    "nquads": "application/n-quads",
    "turtle": "text/turtle",
    "trig": "application/trig",
    "xml": "application/rdf+xml",
    "json-ld": "application/ld+json",
}
"""The syntaxes that pyoxigraph reads. Any other goes through rdflib."""

LINE_SYNTAXES = ("nt", "nquads")

_ALIASES = (
    {suffix[1:]: syntax for suffix, syntax in SUFFIXES.items()}
    | {media_type: syntax for syntax, media_type in MEDIA_TYPES.items()}
    | {"n-triples": "nt", "nt11": "nt", "n-quads": "nquads", "rdfxml": "xml", "rdf/xml": "xml", "rdf-xml": "xml"}
    | {"application/trix": "trix", "text/n3": "n3"}
)
_STARTS_AS_TURTLE = re.compile(rb"\s*(#|@prefix|@base|prefix\s|base\s|<\w+://)", re.IGNORECASE)


def syntax_of(path: Path, options: LoadOptions) -> str:
    """The syntax that the options name, or else the one that the file's suffix stands for."""
    if options.syntax:
        return _ALIASES.get(options.syntax.lower(), options.syntax.lower())
    syntax = SUFFIXES.get(plain_suffix(path), "xml" if plain_suffix(path) == ".xml" else None)
    if syntax is None:
        raise UsageError(f"the name of {path} does not tell its RDF syntax; give --syntax {'|'.join(MEDIA_TYPES)}")
    if syntax == "xml":  # ontology editors save Turtle under .owl and .rdf too
        with open_utf8(path, options.encoding) as stream:
            return "turtle" if _STARTS_AS_TURTLE.match(stream.read(1024)) else syntax
    return syntax
