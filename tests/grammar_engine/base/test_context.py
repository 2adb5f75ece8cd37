import pytest

import gramsim
from gramsim.grammar_engine.base.context import QueryContext, require_memory
from gramsim.grammar_engine.base.errors import MemoryInUseError, QueryCancelledError
from gramsim.grammar_engine.base.memory import BUDGET

MIB = 1 << 20


@pytest.fixture(autouse=True)
def ten_mebibytes():
    gramsim.limit_memory("10M")
    yield
    gramsim.limit_memory(None)


def holding(*sizes):
    """A query that has reserved these sizes, and has not ended."""

    def work():
        for what, size in sizes:
            require_memory(size * MIB, what)
        yield "row"

    rows = QueryContext().iterate(work())
    next(rows)
    return rows


def test_queries_share_one_budget_and_give_it_back():
    first = holding(("a sort", 6))
    with pytest.raises(MemoryInUseError, match="other queries"):
        holding(("a join", 6))
    QueryContext().call(require_memory, 1000, "a look-up")
    assert list(first) == []
    holding(("a join", 6)).close()
    holding(("a join", 6))  # abandoned
    assert BUDGET.reserved == 0


def test_a_query_holds_the_peak_of_each_purpose():
    rows = holding(("a sort", 2), ("a sort", 5), ("a sort", 3), ("a join", 4))
    assert BUDGET.reserved == 9 * MIB
    rows.close()
    with pytest.raises(gramsim.ResultTooLargeError, match="more than the 10 MiB") as refusal:
        holding(("a sort", 6), ("a join", 6))
    assert not isinstance(refusal.value, MemoryInUseError)
    assert BUDGET.reserved == 0


def test_work_outside_a_query_is_checked_and_holds_nothing():
    require_memory(9 * MIB, "an export")
    assert BUDGET.reserved == 0
    with pytest.raises(gramsim.ResultTooLargeError):
        require_memory(11 * MIB, "an export")


@pytest.mark.parametrize(("given", "size"), [("2G", 2 << 30), ("1.5 MiB", 3 << 19), ("512mb", 1 << 29), (MIB, MIB)])
def test_sizes(given, size):
    gramsim.limit_memory(given)
    assert BUDGET.size == size


@pytest.mark.parametrize("given", ["", "lots", "-1G", "512", 0, "1X", True])
def test_bad_sizes(given):
    with pytest.raises(gramsim.UsageError):
        gramsim.limit_memory(given)


def test_a_watcher_can_cancel():
    context = QueryContext(timeout=60)
    context.watch(context.cancel)
    with pytest.raises(QueryCancelledError):
        while True:
            context.check()
