"""The terms that are no nodes, held in Arrow and found by hashing."""

import numpy as np
import pyarrow as pa

from ....grammar_engine.base.arrays import AnyInts, Ints, as_ints, sorted_set
from ....grammar_engine.base.buffers import call, numpy_of
from ....grammar_engine.base.context import require_memory
from ....grammar_engine.base.relational import group_rows
from ....grammar_engine.graph.plain import Ids
from .kinds import Typed, classify
from .terms import TermIndex, as_written, folded, rows_of

_BYTES_PER_TERM = 48  # beside its text


class ComputedTerms:
    """Numbers terms from 0 as they come, after those of a shared index.

    They lie in parts of falling size, each with its own index. Joining a part to a smaller one before it keeps the
    parts few and the work near linear.
    """

    def __init__(self, shared: TermIndex) -> None:
        self._parts = [shared]
        self._typed = Typed(np.empty(0, np.int8), np.empty(0))  # the kind -1 stands for "not worked out yet"
        self._spaces = list(shared.ids.spaces)
        self._space_numbers = {folded(space): number for number, space in enumerate(self._spaces)}

    def numbers(self, terms: Ids) -> Ints:
        """The number of each term. Those that are new get the next free ones."""
        numbers, count = np.full(len(terms.space), -1, np.int32), 0
        for part in self._parts:
            found = part.find(terms)
            numbers, count = np.where(found < 0, numbers, found + np.int32(count)), count + len(part.ids.space)
        if len(new := np.flatnonzero(numbers < 0)):
            own = rows_of(terms, new)
            spaces = as_ints(list(map(self._space_number, own.spaces)))[own.space]
            encoded = numpy_of(call("dictionary_encode", own.values).indices, np.int32)
            groups, first = group_rows([encoded] if len(own.spaces) == 1 else [encoded, spaces])
            numbers[new] = count + groups
            self._add(rows_of(own, first).values, spaces[first])
        return numbers

    def take(self, numbers: AnyInts) -> Ids:
        """The terms with some distinct, ascending numbers, of which there is at least one."""
        found, start = [], 0
        for part in self._parts:
            end = start + len(part.ids.space)
            if len(own := numbers[numbers.searchsorted(start) : numbers.searchsorted(end)] - start):
                found.append(rows_of(part.ids, own))
            start = end
        if len(found) == 1:
            return Ids(found[0].values, tuple(self._spaces), found[0].space)
        texts = pa.concat_arrays([ids.values for ids in found])
        return Ids(texts, tuple(self._spaces), np.concatenate([ids.space for ids in found]))

    def typed(self, numbers: AnyInts) -> Typed:
        """The kind and value of each term."""
        kinds, values = self._typed_so_far()
        if len(unknown := sorted_set(numbers[kinds[numbers] < 0])):
            kinds[unknown], values[unknown] = classify(self.take(unknown))
        return Typed(kinds[numbers], values[numbers])

    def remember(self, numbers: AnyInts, typed: Typed) -> None:
        """Keep kinds and values that are known already, so that they are not read from the texts again."""
        kinds, values = self._typed_so_far()
        kinds[numbers], values[numbers] = typed

    def _typed_so_far(self) -> Typed:
        (kinds, values), count = self._typed, sum(len(part.ids.space) for part in self._parts)
        if len(kinds) < count:
            self._typed = Typed(np.append(kinds, np.full(count, -1, np.int8)), np.append(values, np.zeros(count)))
        return self._typed

    def _space_number(self, space: str) -> int:
        number = self._space_numbers.setdefault(folded(space), len(self._spaces))
        if number == len(self._spaces):
            self._spaces.append(as_written(space))
        return number

    def _add(self, texts: pa.Array, spaces: Ints) -> None:
        while len(self._parts) > 1 and len(self._parts[-1].ids.space) <= 2 * len(spaces):
            last = self._parts.pop().ids
            texts, spaces = pa.concat_arrays([last.values, texts]), np.concatenate([last.space, spaces])
        require_memory(2 * (texts.nbytes + _BYTES_PER_TERM * len(spaces)), "the values that the query computes")
        self._parts.append(TermIndex(Ids(texts, tuple(self._spaces), spaces)))
