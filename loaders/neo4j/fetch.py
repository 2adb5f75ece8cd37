"""Fetches nodes and relationships as columns: one query seeks a batch of ids and returns a few long lists."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from neo4j.exceptions import Neo4jError

from ...grammar_engine.base.arrays import Longs, spread
from ...grammar_engine.base.progress import task
from ..base.options import LoadOptions
from .batches import Batches, overlapped
from .columns import Piece, PropertyReader, Split
from .connection import Connection, Overtaken, is_out_of_memory, is_overtaken, retried
from .names import quote

MOST_NODES = 16_000
MOST_RELATIONSHIPS = 50_000
_THREADS = 3
_CENSUS_BLOCKS = 20_000
# An id range in WHERE would scan every node for each batch, and relationship ids may be too sparse to seek.
_SEEK = "UNWIND $ids AS i MATCH (n) WHERE id(n) = i WITH i, n"


@dataclass(frozen=True, eq=False)
class Block:
    """Nodes of one label set, or relationships of one type."""

    names: Any  # the labels, or the type
    ids: Longs  # of the nodes, or of the relationships' start nodes
    numbers: Longs  # each node's out-degree, or the id of each relationship's end node
    pieces: list[Piece]
    extra: Any  # the element id of one of the nodes, or the relationships' own ids


class Fetcher:
    """Reads the part of a database that `options` choose."""

    def __init__(self, connection: Connection, options: LoadOptions, properties: Sequence[str] | None) -> None:
        self._connection, self._labels = connection, options.labels
        self._of_nodes, self._of_relationships = (PropertyReader(connection.dialect, name, properties) for name in "nr")
        self._types = ":" + "|".join(map(quote, options.types)) if options.types else ""
        self._has_types = options.types is None or bool(options.types)

    def nodes(self, total: int) -> list[Block]:
        """The chosen nodes of a database that has about `total` in all."""
        starts, spans, count = self._census(total)
        dialect = self._connection.dialect
        degree = dialect.count(f"(n)-[{self._types}]->()") if self._has_types else "0"
        match = f"{_SEEK} {self._chosen('n')} WITH i, n, {degree} AS degree"
        text = (
            f"{match} RETURN labels(n), collect(i), collect(degree), collect(%s), {dialect.element_id('collect(n)[0]')}"
        )

        def fetch(batch: slice) -> list[Block]:
            return self._collected(text, self._of_nodes, spread(starts[batch], spans[batch]))

        return _fetch_all("Pulling nodes", count, Batches(spans, MOST_NODES), fetch)

    def relationships(self, ids: Longs, degrees: Longs) -> list[Block]:
        """The chosen relationships that start at the nodes `ids`."""
        ids, degrees = ids[degrees > 0], degrees[degrees > 0]
        match = f"{_SEEK} MATCH (n)-[r{self._types}]->(m) {self._chosen('m')}"
        text = f"{match} RETURN type(r), collect(i), collect(id(m)), collect(%s), collect(id(r))"

        def fetch(batch: slice) -> list[Block]:
            if degrees[batch.start] <= MOST_RELATIONSHIPS:
                try:
                    return self._collected(text, self._of_relationships, ids[batch])
                except Neo4jError as error:
                    if not is_out_of_memory(error):
                        raise
            streamed = f"{match} RETURN type(r), i, id(m), %s, id(r)"
            return retried(
                lambda: _blocks(streamed, self._of_relationships, lambda query: self._streamed(query, ids[batch]))
            )

        return _fetch_all("Pulling relationships", int(degrees.sum()), Batches(degrees, MOST_RELATIONSHIPS), fetch)

    def _census(self, total: int) -> tuple[Longs, Longs, int]:
        """Ranges of ids that cover the chosen nodes and leave out long gaps, and the number of those nodes."""
        if self._labels is not None and not self._labels:
            return np.zeros(0, np.int64), np.zeros(0, np.int64), 0
        where = "WHERE " + " OR ".join(f"n:{quote(label)}" for label in self._labels) if self._labels else ""
        query = f"""MATCH (n) {where} WITH id(n) AS i
            WITH i / $width AS block, min(i) AS first, max(i) AS last, count(*) AS nodes ORDER BY block
            RETURN collect(first), collect(last - first + 1), sum(nodes)"""
        width = max(64, total // _CENSUS_BLOCKS)
        [[starts, spans, count]] = retried(lambda: self._connection.rows(query, width=width))
        return np.array(starts, np.int64), np.array(spans, np.int64), count

    def _chosen(self, variable: str) -> str:
        """Not `n:Label`, which might tempt the planner into a label scan for every id."""
        return "" if self._labels is None else f"WHERE any(label IN labels({variable}) WHERE label IN $labels)"

    def _collected(self, text: str, reader: PropertyReader, ids: Longs) -> list[Block]:
        """One batch, in halves if it is too much for the server or meets a deletion."""
        params = {"ids": ids.tolist(), "labels": self._labels}

        def halving_helps(error: Exception) -> bool:
            return len(ids) > 1 and (is_out_of_memory(error) or is_overtaken(error))

        try:
            return retried(
                lambda: _blocks(text, reader, lambda query: self._connection.rows(query, **params)), halving_helps
            )
        except (Neo4jError, Overtaken) as error:
            if not halving_helps(error):
                raise
        return [block for half in np.array_split(ids, 2) for block in self._collected(text, reader, half)]

    def _streamed(self, query: str, ids: Longs) -> Iterator[Sequence[Any]]:
        """A hub's relationships come row by row, since the server would hold all of them to collect them."""
        with self._connection.session() as session:
            records = iter(session.run(self._connection.prefix + query, ids=ids.tolist(), labels=self._labels))
            while chunk := list(islice(records, MOST_RELATIONSHIPS)):
                types, *columns = zip(*chunk, strict=True)
                arrays = [np.fromiter(column, object, len(chunk)) for column in columns]
                for name in dict.fromkeys(types):
                    is_named = np.array(types, object) == name
                    yield name, *(array[is_named].tolist() for array in arrays)


def _blocks(text: str, reader: PropertyReader, run: Callable[[str], Iterable[Sequence[Any]]]) -> list[Block]:
    """The blocks of a query whose last `%s` stands for the properties."""
    before, _, after = text.rpartition("%s")

    def fetch(properties: str, split: Split) -> list[Block]:
        return [_block(row, split) for row in run(before + properties + after)]

    return reader.read(fetch)


def _fetch_all(description: str, total: int, batches: Batches, fetch: Callable[[slice], list[Block]]) -> list[Block]:
    blocks: list[Block] = []
    with task(description, total) as advance:
        for found in overlapped(fetch, batches, _THREADS):
            rows = sum(len(block.ids) for block in found)
            batches.learn(rows, sum(piece.values.nbytes for block in found for piece in block.pieces))
            blocks += found
            advance(rows)
    return blocks


def _block(row: Sequence[Any], split: Split) -> Block:
    names, ids, numbers, maps, extra = row
    # `collect` leaves out nulls, so one null from a deleted entity would shift a column against the others.
    columns = [numbers, maps] if isinstance(extra, str) else [numbers, maps, extra or ()]
    if not isinstance(names, str | list) or names == "" or any(len(column) != len(ids) for column in columns):
        raise Overtaken
    return Block(names, _longs(ids), _longs(numbers), split(maps), extra if isinstance(extra, str) else _longs(extra))


def _longs(numbers: list[int]) -> Longs:
    return np.fromiter(numbers, np.int64, len(numbers))
