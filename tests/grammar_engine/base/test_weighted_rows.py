"""The row functions that both languages share, against plain Python."""

import random

import numpy as np
import pytest

from gramsim.grammar_engine.base import relational, sorting
from gramsim.grammar_engine.base.errors import QueryError
from gramsim.grammar_engine.base.relational import group_rows
from gramsim.grammar_engine.base.weighted_rows import ALL_ROWS, top_rows, weights_between, weights_total


@pytest.mark.parametrize("limit", [None, 0, 1, 7, 400, 5000])
@pytest.mark.parametrize("at_once", [50, 10_000])
@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize("largest", [0, 9, 2**40, ALL_ROWS])
def test_top_rows_is_a_stable_sort(limit, width, at_once, largest, monkeypatch):
    monkeypatch.setattr(sorting, "_SORTED_AT_ONCE", at_once)
    monkeypatch.setattr(sorting, "_FEW_ROWS", at_once)
    rng = np.random.default_rng(width)
    keys = rng.choice(rng.integers(-largest - 1, largest, 18, endpoint=True), (width, 2000))
    found = top_rows(lambda i, rows: keys[i] if rows is None else keys[i][rows], width, limit)
    assert found.tolist() == sorted(range(2000), key=lambda row: keys[:, row].tolist())[:limit]


@pytest.mark.parametrize("largest", [5, ALL_ROWS])
def test_a_slice_by_weight_is_exact_at_any_size(largest):
    rng = random.Random(largest)
    for _ in range(100):
        weights = [rng.randint(1, largest) for _ in range(rng.randrange(6))]
        start, end = sorted(rng.randint(0, min(4 * largest, ALL_ROWS)) for _ in range(2))
        sums = [sum(weights[:i]) for i in range(len(weights) + 1)]
        expected = [max(0, min(high, end) - max(low, start)) for low, high in zip(sums, sums[1:], strict=False)]
        found, total = weights_between(np.array(weights, np.int64), start, end)
        assert (found.tolist(), total) == (expected, min(sums[-1], end))


def test_a_total_is_exact_or_refused():
    assert weights_total(np.array([ALL_ROWS - 1, 1])) == ALL_ROWS
    with pytest.raises(QueryError, match="64-bit"):
        weights_total(np.array([ALL_ROWS, 1]))


def test_grouping_goes_on_after_each_check(monkeypatch):
    monkeypatch.setattr(relational, "_ROWS_BETWEEN_CHECKS", 300)
    keys, numbers = np.random.default_rng(1).integers(0, 40, (2, 3000)), {}
    expected = [numbers.setdefault(tuple(row), len(numbers)) for row in keys.T.tolist()]
    assert group_rows(list(keys))[0].tolist() == expected


@pytest.mark.parametrize("values", [[], [5], [-1, 3, -1, 0, 3], [2**31 - 1, -(2**31), 2**31 - 1], [900, 0, 900]])
def test_groups_of_one_column_are_numbered_as_they_appear(values):
    distinct = list(dict.fromkeys(values))
    groups, first = group_rows([np.array(values, np.int32)])
    assert (groups.tolist(), first.tolist()) == (list(map(distinct.index, values)), list(map(values.index, distinct)))
