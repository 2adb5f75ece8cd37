"""Who answers, as a table."""

import re

import pytest

from gramsim.adapters.cypher.language import Cypher
from gramsim.adapters.cypher.operators.cuts import OpenCutError
from gramsim.adapters.server.sessions.routing import Case, Reason, route
from gramsim.adapters.server.shapes import shape_of
from gramsim.grammar_engine.base import errors
from gramsim.grammar_engine.compression.compress import compress
from tests.support.cypher_rows import request
from tests.support.graphs import random_graph

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.GramsimWarning")

READ = "MATCH (p:Person) RETURN p.name"
TABLE = [
    (READ, {}, "snapshot"),
    ("CREATE (:Person)", {"may_read": False}, "write"),
    (READ, {"may_read": False, "is_same_database": False}, "user"),
    (READ, {"is_same_database": False}, "database"),
    (READ, {"follows_write": True}, "transaction"),
    (READ, {"has_parameters": False}, "parameters"),
    (READ, {"is_current": False}, "stale"),
    (READ, {"covers_bookmarks": False}, "bookmark"),
    (READ, {"mode": "explain"}, "plan"),
    ("CALL db.labels()", {}, "procedure"),
    ("CALL apoc.path.subgraphNodes(null, {}) YIELD node RETURN node", {}, "snapshot"),
    ("RETURN datetime()", {"is_explicit": True}, "snapshot"),
    ("RETURN datetime.transaction()", {}, "snapshot"),
    ("RETURN datetime.transaction()", {"is_explicit": True}, "clock"),
    (READ, {"foreign": "apoc.coll.sum"}, "release"),
    (READ, {"chosen": [re.compile("Post"), re.compile(":Person")]}, "chosen"),
    (READ, {"chosen": [re.compile("Post")]}, "snapshot"),
    (READ, {"is_shadowed": True}, "shadow"),
    (READ, {"is_shadowed": True, "follows_write": True}, "transaction"),
    (READ, {"is_current": False, "covers_bookmarks": False}, "stale"),
    (READ, {"error": OpenCutError("")}, "order"),
    (READ, {"source": {"options": {"labels": ["Person"]}, "left_out": []}}, "snapshot"),
    (READ, {"source": {"options": {"labels": ["Post"]}, "left_out": []}}, "partial"),
    (READ, {"source": {"options": {}, "left_out": ["name"]}}, "partial"),
    (READ, {"error": errors.UnsupportedError("")}, "unsupported"),
    (READ, {"error": errors.MemoryInUseError("")}, "memory"),
    (READ, {"error": errors.QueryError("")}, "failed"),
    (READ, {"error": errors.QueryTimeoutError("")}, "snapshot"),
]


@pytest.fixture(scope="module")
def cypher():
    return Cypher(compress(random_graph(0)))


@pytest.mark.parametrize(("text", "known", "reason"), TABLE)
def test_who_answers(cypher, text, known, reason):
    shape = shape_of(text)
    reads = None if shape.writes else cypher.records(request(text)).reads
    assert route(Case(shape, reads=reads, **known)) is Reason(reason)


def test_the_table_has_every_reason():
    assert {reason for _, _, reason in TABLE} == set(Reason)
