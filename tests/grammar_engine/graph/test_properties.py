"""Look-ups by value and by owner equal a scan of Python values."""

import random

import numpy as np
import pytest

from gramsim.grammar_engine.base.bitset import Bitset
from gramsim.grammar_engine.graph.properties import Property
from gramsim.grammar_engine.values.kinds import Date, kind_of

VALUES = [0, 1, 2, -3, 2**63 - 1, -(2**63), 0.0, -0.0, 1.0, 2.5, float("nan"), True, False, "", "a", "1", Date(1)]


def is_equal(one, other):
    return one == other and type(one) is type(other)


@pytest.mark.parametrize("seed", range(40))
def test_look_ups_equal_a_scan(seed):
    rng = random.Random(seed)
    choices = rng.choice([VALUES, VALUES[:4], [2**63 - 1, 2**63 - 2], rng.sample(VALUES, 2)])
    owners = rng.choice([range(70, 300), sorted(rng.sample(range(400), 90)), [3, 399]])
    held = {owner: rng.choice(choices) for owner in owners}
    found = Property.from_python(held, held.values())
    asked = np.array([-1, *range(402)])
    assert repr(found.to_python(asked)) == repr([held.get(owner) for owner in asked])
    candidates = Bitset.of(np.array(rng.sample(range(400), rng.choice([5, 300]))), 400)
    for part in found.parts:
        for value in (value for value in choices if kind_of(value) == part.kind):
            expected = [owner for owner in candidates.indices() if is_equal(held.get(owner), value)]
            assert part.index.within([part.pool.ranking.equal_to(value)], candidates).indices().tolist() == expected


@pytest.mark.parametrize("descending", [False, True])
def test_owners_come_in_the_order_of_their_values(descending):
    values = np.random.default_rng(0).integers(700, size=9000)
    (part,) = Property.from_python(range(5, 9005), values.tolist()).parts
    groups = [values[group.indices() - 5] for group in part.index.in_order(Bitset.full(9005), descending, 1)]
    groups = groups[::-1] if descending else groups
    assert len(groups) > 2 and sum(map(len, groups)) == 9000
    assert all(one.max() < other.min() for one, other in zip(groups, groups[1:], strict=False))
