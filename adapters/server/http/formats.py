"""The formats of SPARQL results, and choosing one by a request's Accept header."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import BinaryIO

import pyarrow as pa

from ...output.formats import Format
from ...output.rows import write_rows
from ...output.sparql_json import write_sparql_json
from ...output.sparql_results import write_rdf_xml, write_sparql_tsv, write_sparql_xml, write_triples
from .exchange import HttpError

Writer = Callable[[Iterator[pa.Table], BinaryIO], None]


def choose(form: bytes, accept: str) -> tuple[str, Writer]:
    """The media type that the client likes best for this form of query, and its writer."""
    offered = _GRAPH_FORMATS if form == b"construct" else _SOLUTION_FORMATS
    ranges = _media_ranges(accept) if accept.strip() else {"*/*": 1.0}

    def liking(media_type: str) -> tuple[float, int]:
        """The quality of the most specific range that fits, and then how specific that is."""
        fitting = ("*/*", f"{media_type.partition('/')[0]}/*", media_type)
        return next(((ranges[fitting[rank]], rank) for rank in (2, 1, 0) if fitting[rank] in ranges), (0.0, 0))

    best = max(offered, key=liking)
    if not liking(best)[0] > 0:
        raise HttpError(406, f"the result of this query can be had as {', '.join(offered)}")
    return best, offered[best]


def _media_ranges(accept: str) -> dict[str, float]:
    ranges = {}
    for item in accept.lower().split(","):
        name, *parameters = (part.strip() for part in item.split(";"))
        try:
            ranges[name] = next((float(part[2:]) for part in parameters if part.startswith("q=")), 1.0)
        except ValueError:
            raise HttpError(400, "a quality in the Accept header is not a number") from None
    return ranges


# Where a client likes several equally, the first is chosen.
_SOLUTION_FORMATS: dict[str, Writer] = {
    "application/sparql-results+json": write_sparql_json,
    "application/sparql-results+xml": write_sparql_xml,
    "text/csv": partial(write_rows, format=Format.SPARQL_CSV, raw=True),
    "text/tab-separated-values": write_sparql_tsv,
    "application/json": write_sparql_json,
    "application/xml": write_sparql_xml,
}
_GRAPH_FORMATS: dict[str, Writer] = {
    "text/turtle": write_triples,
    "application/n-triples": write_triples,
    "application/rdf+xml": write_rdf_xml,
    "application/x-turtle": write_triples,
    "application/xml": write_rdf_xml,
    "text/plain": write_triples,
}
