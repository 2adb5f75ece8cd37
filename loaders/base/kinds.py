"""Ids that are unique only within a kind of node, as where `x_id` stands beside `x_type`."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ...grammar_engine.base.arrays import as_ints
from .builder import GraphBuilder, is_present
from .column_names import words_of
from .id_index import IdIndex, with_room
from .names import shell_word
from .rows import Rows
from .table import distinct

KIND = "gramsim-kind"  # the setting of an id or an end that names the column of its ID space
DOUBTED_KIND = "gramsim-doubted-kind"  # the same where only the names suggest it, so that the values are to be checked

_KIND_WORDS = {"type", "kind", "label", "labels", "class", "category", "table"}
_ID_WORDS = {"id", "node", "vertex", "entity", "key", "name", "identifier"}


def kind_name(names: Sequence[str], key: str) -> str | None:
    """The column that is named as the kind of an id or an end: `start_vertex_type` for `start_id`, `type` for `id`."""
    stem = [word for word in words_of(key) if word not in _ID_WORDS]
    for name in names:
        words = [word for word in words_of(name) if word not in _ID_WORDS]
        if name != key and _KIND_WORDS & set(words) and [word for word in words if word not in _KIND_WORDS] == stem:
            return name
    return None


def kind_names(names: Sequence[str], ends: Sequence[str]) -> tuple[str, str] | None:
    """Such a column for each of an edge's two ends, if both have one."""
    source, target = (kind_name(names, end) for end in ends)
    return (source, target) if source and target and source != target else None


def kind_option(names: Sequence[str]) -> str:
    """The option that keeps the ids of these columns' kinds apart."""
    return "--kind-columns " + ",".join(map(shell_word, names))


class KindCheck:
    """Looks for an id that edges give two kinds. That stops a load with no nodes of its own, and else is a warning."""

    def __init__(self, builder: GraphBuilder) -> None:
        self._builder, self._index = builder, IdIndex()
        self._codes: dict[str | None, int] = {None: 0}
        self._kinds = np.zeros(0, np.int32)  # for each id; 0 while it has none
        self._has_warned = False

    def see(self, rows: Rows, end: str, ids: pa.Array, kinds: pa.Array, names: Sequence[str]) -> None:
        """Take a batch of one end, in the column `end`. `names` are the columns of the source's and target's kinds."""
        if self._has_warned:
            return
        held = np.flatnonzero(is_present(ids) & is_present(kinds))
        numbers, (places, texts) = self._index.numbers_of(0, ids.take(held)), distinct(kinds.take(held))
        codes = as_ints([self._codes.setdefault(text, len(self._codes)) for text in texts])[places]
        self._kinds = with_room(self._kinds, self._index.count)
        new = np.flatnonzero(self._kinds[numbers] == 0)[::-1]
        self._kinds[numbers[new]] = codes[new]
        if len(others := np.flatnonzero(self._kinds[numbers] != codes)):
            at, known = int(others[0]), list(self._codes)
            error = rows.error(
                int(held[at]),
                f"the id {str(ids[int(held[at])].as_py())!r} in {end!r} is of the kind {known[codes[at]]!r} here, and "
                f"{known[self._kinds[numbers[at]]]!r} elsewhere; if these are two nodes, give {kind_option(names)}; "
                "if they are one, give --kind-columns none",
            )
            if not self._builder.integer_spaces and not self._builder.outside_nodes:
                raise error
            self._builder.note(str(error))
            self._has_warned = True
