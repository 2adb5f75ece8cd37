"""Turns solutions into Arrow tables: plain values, or terms with their datatypes and language tags."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....grammar_engine.base.arrays import AnyInts
from ....grammar_engine.base.buffers import TEXT, arrow_of, strings_of, structs_of, take
from ..solutions import BATCH, Execution, Solutions
from ..terms import kinds as k
from ..terms.terms import BLANK, IRI, STRING

TERM = pa.struct({"type": TEXT, "value": TEXT, "datatype": TEXT, "language": TEXT})

_MOST_WAITING = 16 * BATCH  # rows held back while a column's type is open; a longer result is run twice
_LARGEST_INTEGER = 2.0**63
_TYPES = {k.INTEGER: pa.int64(), k.BOOLEAN: pa.bool_(), **k.TIME_TYPES}


def tables(
    run: Execution, source: Callable[[], Iterable[Solutions]], names: Sequence[str], form: str, terms: bool
) -> Iterator[pa.Table]:
    """The solutions that `source` gives, in at least one table, all with one schema."""
    types, batches = (dict.fromkeys(names, TERM), source()) if terms else _settled(run, source, names)
    schema, rows = schema_of(tuple(types.items()), form), 0
    for batch in batches:
        for part in batch.listed():
            run.context.check()
            rows += part.count
            yield _table(run, part, types, schema)
    run.note("rows", f"{rows:,} result rows")
    if not rows:
        yield _table(run, Solutions(0, {}), types, schema)


@lru_cache(maxsize=256)
def schema_of(fields: tuple[tuple[str, pa.DataType], ...], form: str) -> pa.Schema:
    return pa.schema(fields, {"form": form})


def _table(run: Execution, part: Solutions, types: Mapping[str, pa.DataType], schema: pa.Schema) -> pa.Table:
    if not types:  # Arrow keeps the count of rows only when the last column is dropped
        counted = pa.Table.from_arrays([pa.nulls(part.count)], schema=pa.schema({"": pa.null()}, schema.metadata))
        return counted.select([])
    return pa.Table.from_arrays([_column(run, part.column(name), kind) for name, kind in types.items()], schema=schema)


def _settled(
    run: Execution, source: Callable[[], Iterable[Solutions]], names: Sequence[str]
) -> tuple[dict[str, pa.DataType], Iterable[Solutions]]:
    """Each column's type, and the batches. One IRI or string settles a column; one of numbers stays open to the end."""
    seen: dict[str, set[int]] = {name: set() for name in names}
    waiting: list[Solutions] = []
    batches, is_open, rows = iter(source()), list(names), 0
    for batch in batches:
        for name in is_open:
            seen[name] |= _kinds_in(run, batch.column(name))
        is_open = [name for name in is_open if not seen[name] or _type_of(seen[name]) is not TEXT]
        if (rows := rows + batch.count) <= _MOST_WAITING or not waiting:
            waiting.append(batch)
        if not is_open:
            break
    is_whole = sum(batch.count for batch in waiting) == rows
    return {name: _type_of(seen[name]) for name in names}, chain(waiting, batches) if is_whole else source()


def _kinds_in(run: Execution, numbers: AnyInts) -> set[int]:
    if not len(numbers) or (some := int(numbers[0] if numbers[0] >= 0 else numbers.max())) < 0:
        return set()
    if not k.has_values(run.terms.space_of(some)):
        return {k.OTHER}
    kinds, values = run.terms.typed(numbers)
    if np.abs(values[kinds == k.INTEGER]).max(initial=0) >= _LARGEST_INTEGER:
        return {k.OTHER}
    return set(np.flatnonzero(np.bincount(kinds)).tolist()) - {k.UNBOUND}


def _type_of(kinds: set[int]) -> pa.DataType:
    if len(kinds) == 1 and min(kinds) in _TYPES:
        return _TYPES[min(kinds)]
    return pa.float64() if kinds and min(kinds) >= k.INTEGER and max(kinds) <= k.DOUBLE else TEXT


def _column(run: Execution, numbers: AnyInts, kind: pa.DataType) -> pa.Array:
    if kind is TEXT:
        return run.terms.texts(numbers)
    if kind is TERM:
        return _terms(run, numbers)
    if kind == pa.int64():
        values = run.terms.typed(numbers).values
        if np.abs(values).max(initial=0) < k.EXACT_BELOW:
            return arrow_of(values.astype(np.int64), numbers < 0)
        return pc.utf8_ltrim(run.terms.texts(numbers), "+").cast(kind)
    return run.terms.texts(numbers).cast(kind)


def _terms(run: Execution, numbers: AnyInts) -> pa.Array:
    spaces, places = run.terms.spaces(numbers)
    kinds, datatypes, languages = (take(values, places) for values in _described(spaces))
    fields = {"type": kinds, "value": run.terms.texts(numbers), "datatype": datatypes, "language": languages}
    return structs_of(fields, len(numbers), numbers < 0)


@lru_cache(maxsize=16)
def _described(spaces: tuple[str, ...]) -> tuple[pa.Array, pa.Array, pa.Array]:
    """The type, datatype and language of each space. A plain string has no datatype, as in SPARQL's own formats."""

    def suffixes(prefix: str) -> pa.Array:
        places = [i if space.startswith(prefix) and space != STRING else -1 for i, space in enumerate(spaces)]
        return take(strings_of([space[len(prefix) :] for space in spaces]), np.array(places, np.int32))

    kinds = [{IRI: "uri", BLANK: "bnode"}.get(space, "literal") for space in spaces]
    return strings_of(kinds), suffixes("^^"), suffixes("@")
