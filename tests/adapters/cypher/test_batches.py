"""An answer does not depend on where batches end, which small graphs would otherwise never show."""

import os

import numpy as np
import pytest

from gramsim.adapters.cypher.language import Cypher
from gramsim.adapters.cypher.operators import apply, batches, matching
from gramsim.grammar_engine.base.switches import forbidden
from gramsim.grammar_engine.compression.compress import compress
from tests.adapters.cypher.random_queries import random_query
from tests.support.cypher_rows import answer, comparable
from tests.support.graphs import random_graph


def cut_into_tiny_batches(patch):
    whole = matching.Matching._matches

    def in_pieces(self, pattern, run):
        for frame in whole(self, pattern, run):
            yield from map(frame.take, np.array_split(np.arange(frame.count), min(frame.count, 3)))

    patch.setattr(matching.Matching, "_matches", in_pieces)
    patch.setattr(batches.gathered, "__defaults__", (3,))
    for module in (apply, batches, matching):
        patch.setattr(module, "BATCH_ROWS", 7)


@pytest.mark.filterwarnings("ignore::gramsim.grammar_engine.base.errors.GramsimWarning")
@pytest.mark.parametrize("seed", range(3 * int(os.environ.get("GRAMSIM_RANDOM_SCALE", 1))))
def test_tiny_batches_give_the_same_rows(seed, monkeypatch):
    cypher = Cypher(compress(random_graph(seed, max_copies=1, max_extra_edges=9)))
    # Nodes have no `id` here, so an order by it would leave ties.
    texts = [text for n in range(60) if ".id" not in (text := random_query(f"{seed} {n}").text)]

    def rows(text):
        return sorted(comparable(row, exact_numbers=False) for row in answer(cypher, text)[1])

    expected = list(map(rows, texts))
    cut_into_tiny_batches(monkeypatch)
    with forbidden("look_up"):
        for text, found in zip(texts, expected, strict=True):
            assert rows(text) == found, text
