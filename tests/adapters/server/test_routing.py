"""Who answers, as a table."""

import pytest

from gramsim.adapters.cypher.binder.reads import find_reads
from gramsim.adapters.cypher.syntax.parse import parse
from gramsim.adapters.server.sessions.routing import Case, Reason, route
from gramsim.adapters.server.shapes import shape_of
from gramsim.grammar_engine.base import errors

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
    ("RETURN datetime()", {}, "clock"),
    (READ, {"source": {"options": {"labels": ["Person"]}, "left_out": []}}, "snapshot"),
    (READ, {"source": {"options": {"labels": ["Post"]}, "left_out": []}}, "partial"),
    (READ, {"source": {"options": {}, "left_out": ["name"]}}, "partial"),
    (READ, {"error": errors.UnsupportedError("")}, "unsupported"),
    (READ, {"error": errors.MemoryInUseError("")}, "memory"),
    (READ, {"error": errors.QueryError("")}, "failed"),
    (READ, {"error": errors.QueryTimeoutError("")}, "snapshot"),
]


@pytest.mark.parametrize(("text", "known", "reason"), TABLE)
def test_who_answers(text, known, reason):
    shape = shape_of(text)
    assert route(Case(shape, reads=None if shape.writes else find_reads(parse(text)), **known)) is Reason(reason)


def test_the_table_has_every_reason():
    assert {reason for _, _, reason in TABLE} == set(Reason)
