"""A regular expression that backtracks without end neither outruns a timeout nor blocks other threads."""

import threading
import time

import pytest

from gramsim.adapters.cypher.functions import regex_backtracking
from gramsim.grammar_engine.base.errors import QueryCancelledError, QueryTimeoutError
from tests.adapters.cypher.expressions.evaluation import empty, rows_of
from tests.support.cypher_rows import request

ENDLESS = {"s": "a" * 60 + "cb", "pattern": r"(?=a)(a|aa)+\1b"}
USES = [
    "RETURN $s =~ $pattern",
    "UNWIND range(1, 5000) AS i RETURN count($s + i =~ $pattern)",
    "RETURN apoc.text.replace($s, $pattern, '')",
]


def run(asked):
    return list(asked.context.iterate(empty().query(asked)))


@pytest.mark.parametrize("query", USES)
def test_timeout(query):
    start = time.monotonic()
    with pytest.raises(QueryTimeoutError):
        run(request(query, ENDLESS, timeout=0.5))
    assert time.monotonic() - start < 20


def test_another_thread_can_cancel():
    asked = request(USES[0], ENDLESS, timeout=None)
    threading.Timer(0.5, asked.context.cancel).start()
    with pytest.raises(QueryCancelledError):
        run(asked)


def test_a_long_match_still_gives_its_answer(monkeypatch):
    children, in_child = [], regex_backtracking._in_child
    monkeypatch.setattr(regex_backtracking, "_SECONDS_IN_PROCESS", 1e-6)
    monkeypatch.setattr(regex_backtracking, "_in_child", lambda *task: children.append(task) or in_child(*task))
    query, text = "RETURN $s =~ $pattern + '|a+cb', apoc.text.split($s, $pattern + '|c')", "a" * 20 + "cb"
    assert rows_of(query, **ENDLESS | {"s": text}) == [(True, ["a" * 20, "b"])]
    assert len(children) == 2
