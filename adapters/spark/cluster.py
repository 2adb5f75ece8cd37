"""Runs one function on every shard as a Spark job, and merges the sets that the shards give back."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from .executor import Assignment, OpenShard, shard_of
from .failures import in_task, on_driver
from .folder import Location
from .node_sets import Packed, pack, unpack
from .rows import spark_batches

Result = TypeVar("Result")
_MOST_MERGED_BY_DRIVER = 32


class Answer(NamedTuple):
    """What one shard says in a round, or several together."""

    sets: Sequence[Packed]  # merged by union
    facts: frozenset[Hashable] = frozenset()  # merged by union
    shared: Sequence[Packed] = ()  # for each of the first sets, the nodes that more than one shard gave
    notes: tuple[str, ...] = ()  # the warnings that every shard gave: a name is unknown only if no shard has it
    size: int = 0  # the bytes of sets that were sent for this answer


@dataclass
class Traffic:
    """What one call has cost so far."""

    rounds: int = 0
    bytes_moved: int = 0


class Cluster:
    """The shards of one state of a store, each in a partition of its own."""

    def __init__(self, spark: SparkSession, folder: Location) -> None:
        self.spark, self.folder, self.manifest = spark, folder, folder.manifest()
        shards = self.manifest["shards"]
        self.node_count, self.shard_count = int(self.manifest["nodes"]), len(shards)
        head = self.manifest | {"shards": [shards[0] | {"files": []}]}
        self._assignments = [Assignment(folder, head, entry) for entry in shards]
        # Spark sends a task to where its partition is cached, and so to the executor that has the shard open.
        self._partitions = spark.sparkContext.parallelize(self._assignments, len(shards)).cache()

    def round(self, work: Callable[[OpenShard], Answer], sent: Sequence[Packed], traffic: Traffic) -> Answer:
        """The merged answer of all shards. `sent` is the sets that `work` carries."""

        def run(assignment: Assignment) -> Answer:
            with in_task() as notes:
                answer = work(shard_of(assignment))
            return answer._replace(notes=tuple(notes), size=sum(map(len, answer.sets)))

        with on_driver():
            depth = 1 if self.shard_count <= _MOST_MERGED_BY_DRIVER else 2
            merged = self._partitions.map(run).treeReduce(partial(_merged, self.node_count), depth)
        traffic.rounds += 1
        traffic.bytes_moved += merged.size + self.shard_count * sum(map(len, sent))
        return merged

    def collect(self, work: Callable[[OpenShard], Result]) -> list[Result]:
        """What `work` gives for each shard, in their order."""

        def run(assignment: Assignment) -> Result:
            with in_task():
                return work(shard_of(assignment))

        with on_driver():
            return self._partitions.map(run).collect()

    def frame(self, work: Callable[[OpenShard], Iterator[dict[str, pa.Array]]], schema: pa.Schema) -> DataFrame:
        """The rows that `work` gives for each shard. They never come to the driver."""
        assignments = self._assignments

        def run(batches: Any) -> Iterator[pa.RecordBatch]:
            with in_task():
                for number in (number for batch in batches for number in batch[0].to_pylist()):
                    for columns in work(shard_of(assignments[number])):
                        yield from spark_batches(columns, schema)

        numbers = self.spark.range(self.shard_count, numPartitions=self.shard_count)
        return numbers.mapInArrow(run, from_arrow_schema(schema))

    def close(self) -> None:
        """Let Spark forget where the shards are."""
        with on_driver():
            self._partitions.unpersist()


def _merged(size: int, one: Answer, other: Answer) -> Answer:
    if len(one.sets) != len(other.sets):  # the facts tell the caller that the shards disagree
        return Answer((), one.facts | other.facts)
    sets, shared = [], []
    for number, pair in enumerate(zip(one.sets, other.sets, strict=True)):
        first, second = (unpack(packed, size) for packed in pair)
        sets.append(pack(first | second))
        if number < len(one.shared):
            shared.append(pack(first & second | unpack(one.shared[number], size) | unpack(other.shared[number], size)))
    causes = {note.partition(";")[0]: note for note in other.notes}  # what follows the cause is a shard's suggestion
    notes = tuple(
        max(note, causes[cause], key=len) for note in one.notes if (cause := note.partition(";")[0]) in causes
    )
    return Answer(sets, one.facts | other.facts, shared, notes, one.size + other.size)
