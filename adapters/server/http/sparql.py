"""The query operation of the SPARQL 1.1 Protocol."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from time import monotonic
from typing import BinaryIO, cast
from urllib.parse import parse_qsl

import pyarrow as pa

from ....grammar_engine.base import errors
from ....grammar_engine.base.context import QueryContext
from ...base.request import Request
from ...output.rows import in_slices
from ...output.sparql_results import FormatError
from ..scheduling import CancelWatcher
from ..service import Service
from .description import describe
from .exchange import Exchange, HttpError
from .formats import choose

_FORM, _QUERY, _UPDATE = "application/x-www-form-urlencoded", "application/sparql-query", "application/sparql-update"
_READ_ONLY = "this gramsim server is read-only, and takes no updates"
_MOST_PARAMETERS = 1000
_CHARSET = re.compile(r';\s*charset\s*=\s*"?([^";\s]*)')
_STATUSES: tuple[tuple[type[errors.GramsimError], int], ...] = (
    (FormatError, 406),
    (errors.QueryTimeoutError, 503),
    (errors.MemoryInUseError, 503),
    (errors.ResultTooLargeError, 500),
    (errors.QueryError, 400),
    (errors.UsageError, 400),
    (errors.GramsimError, 500),
)


def answer_query(exchange: Exchange, service: Service) -> None:
    served = service.snapshots.served
    if not served.is_rdf:
        raise HttpError(404, "this store holds a property graph, which takes Cypher over Bolt")
    if exchange.method != "POST" and not exchange.query:
        describe(exchange, served.version.graph.metadata)
        return
    given = _parameters(exchange)
    if "update" in given:
        raise HttpError(403, _READ_ONLY)
    if len(given["query"]) != 1:
        raise HttpError(400, "a request must have exactly one query")
    if len(given["query"][0]) > service.limits.query_characters:
        raise HttpError(413, f"a query may have at most {service.limits.query_characters:,} characters")
    dataset = tuple(given["default-graph-uri"]), tuple(given["named-graph-uri"])
    context = QueryContext(_timeout(given["timeout"], service.limits.query_seconds))
    context.on_warning = lambda warning: None
    request = Request(given["query"][0], {}, context, terms=True, dataset=dataset if any(dataset) else None)

    def tables() -> Iterator[pa.Table]:
        yield from in_slices(served.version.sparql.query(request), context)

    began, failed, cancel_watcher = monotonic(), True, CancelWatcher(exchange.is_abandoned)
    try:
        with closing(context.iterate(tables())) as found:
            watched = iter(lambda: cancel_watcher.during(context, lambda: next(found, None)), None)
            first = cast(pa.Table, next(watched))
            media_type, write = choose(first.schema.metadata[b"form"], exchange.headers.get("accept", ""))
            exchange.response_headers += [("Content-Type", f"{media_type}; charset=utf-8"), ("Vary", "Accept")]
            write(chain([first], watched), cast(BinaryIO, exchange))
        failed = False
    except errors.GramsimError as error:
        raise HttpError(next(status for kind, status in _STATUSES if isinstance(error, kind)), str(error)) from None
    finally:
        service.statistics.record("sparql", None, monotonic() - began, None, failed)
    exchange.finish()


def _parameters(exchange: Exchange) -> dict[str, list[str]]:
    """Those of the URL and of the body, where a query that is the body counts as `query`."""
    given, body = defaultdict(list), exchange.body()
    try:
        pairs = _pairs(exchange.query)
        if exchange.method == "POST":
            declared = exchange.headers.get("content-type", "").lower()
            media_type, charset = declared.partition(";")[0].strip(), _CHARSET.search(declared)
            if media_type == _UPDATE:
                raise HttpError(403, _READ_ONLY)
            if media_type not in (_FORM, _QUERY) or (charset and charset[1] not in ("utf-8", "utf8", "us-ascii")):
                raise HttpError(415, f"the body of a POST is {_QUERY} or {_FORM}, in UTF-8")
            pairs += _pairs(body.decode()) if media_type == _FORM else [("query", body.decode("utf-8-sig"))]
    except ValueError:
        raise HttpError(400, f"the request is not valid UTF-8, or has over {_MOST_PARAMETERS:,} parameters") from None
    for name, value in pairs:
        given[name].append(value)
    return given


def _pairs(encoded: str) -> list[tuple[str, str]]:
    return parse_qsl(encoded, errors="strict", max_num_fields=_MOST_PARAMETERS)


def _timeout(given: list[str], limit: float | None) -> float | None:
    """The server's limit, or the client's if that is shorter."""
    try:
        seconds = [float(text) for text in given]
        if not all(0 < each < math.inf for each in seconds):
            raise ValueError
    except ValueError:
        raise HttpError(400, "the timeout is a number of seconds above 0") from None
    return min([*seconds, *([] if limit is None else [limit])], default=None)
