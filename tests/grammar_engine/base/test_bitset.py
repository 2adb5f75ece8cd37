"""Bitsets behave as Python's sets do."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gramsim.grammar_engine.base.bitset import Bitset


@given(st.sampled_from([1, 63, 64, 65, 700]), st.data())
def test_operations_equal_those_of_sets(size, data):
    one, other = (data.draw(st.sets(st.integers(0, size - 1))) for _ in range(2))
    first, second = (Bitset.of(np.array(sorted(members), np.int32), size) for members in (one, other))
    results = [first & second, first | second, first - second, ~first]
    expected = [one & other, one | other, one - other, set(range(size)) - one]
    assert [(len(found), found.indices().tolist()) for found in results] == [(len(e), sorted(e)) for e in expected]
    assert first.meets(second) == bool(one & other)
    assert first.covers(second) == (one >= other)
    assert first.covers(first & second)
