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


@given(st.sampled_from([64, 700, 3_000_000]), st.booleans(), st.booleans(), st.data())
def test_listed_sets_behave_as_packed_ones(size, is_first_listed, is_second_listed, data):
    numbers = st.one_of(st.integers(0, 40), st.integers(0, size - 1))
    one, other = (data.draw(st.sets(numbers)) for _ in range(2))
    first, second = (
        (Bitset.listed if is_listed else Bitset.of)(np.array(sorted(members), np.int32), size)
        for members, is_listed in ((one, is_first_listed), (other, is_second_listed))
    )
    results = [first & second, first | second, first - second, first.among(np.array([*other, *other], np.int32))]
    expected = [one & other, one | other, one - other, one & other]
    assert [(len(found), found.indices().tolist()) for found in results] == [(len(e), sorted(e)) for e in expected]
    assert (first.meets(second), first.covers(second), first == second) == (
        bool(one & other),
        one >= other,
        one == other,
    )
    start = data.draw(numbers)
    assert first.has_between(start, start + 9) == any(start <= member < start + 9 for member in one)
