"""The answer of `SparkSnapshot.match`. The sets are on the driver; ids and properties stay with the shards."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ...grammar_engine.base.arrays import Ints
from ...grammar_engine.base.buffers import TEXT, strings_of
from ...grammar_engine.base.context import require_memory
from ...grammar_engine.base.errors import UsageError, WriteError, suggest
from ...grammar_engine.graph.properties import Property
from ...grammar_engine.store.manifest import Manifest, file_entries
from ...grammar_engine.values.kinds import ARROW_TYPES
from ...grammar_engine.values.text import format_value
from ..base.report import Section
from ..base.request import Found
from ..reports.matches import Matches, caveat
from .cluster import Cluster, Traffic
from .executor import OpenShard
from .failures import on_driver
from .folder import for_spark
from .node_sets import pack
from .rows import as_spark_has_it

_NATIVE_KINDS = ("boolean", "integer", "float", "string", "bytes")
_BYTES_PER_ID = 64
_CHUNK = 1 << 18


class SparkMatches(Matches):
    """As `Matches`, and also as DataFrames and Parquet, which the executors make without the driver."""

    __slots__ = ("_cluster", "_traffic")

    def __init__(self, cluster: Cluster, found: Found, semantics: str, traffic: Traffic) -> None:
        self._cluster, self._found, self._semantics, self._traffic = cluster, found, semantics, traffic

    @property
    def rounds(self) -> int:
        """How many Spark jobs found the sets."""
        return self._traffic.rounds

    @property
    def bytes_moved(self) -> int:
        """The bytes of sets and subgraphs that went between the driver and the shards to find them."""
        return self._traffic.bytes_moved

    def to_dataframe(self, variable: str | None = None, properties: Sequence[str] | None = None) -> DataFrame:
        """The table of `nodes` as a DataFrame, always with `_space`. With no variable: variable, _id, _space for all.

        Numbers, booleans, text, bytes and lists of them keep their types. Other properties, and those of several
        kinds, are text as Neo4j spells it.
        """
        if variable is not None:
            return self._cluster.frame(*self._rows(variable, properties))
        if not self.variables:
            raise UsageError("the pattern has no named node to report")
        frames = (self.to_dataframe(v, ()).select(F.lit(v).alias("variable"), "_id", "_space") for v in self.variables)
        return reduce(DataFrame.union, frames)

    def to_parquet(self, folder: str | os.PathLike[str]) -> None:
        """Have the executors write `to_dataframe()` to a folder, which must not exist."""
        place = for_spark(folder)
        with on_driver():
            try:
                self.to_dataframe().write.parquet(place, compression="zstd")
            except Exception as error:
                if "PATH_ALREADY_EXISTS" not in str(error):
                    raise
                raise WriteError(f"{folder} exists and will not be overwritten") from None

    def ids(self, variable: str) -> pa.Array:
        """What the source calls those nodes, brought to the driver."""
        return self.nodes(variable, ())["_id"].combine_chunks()

    def nodes(self, variable: str, properties: Sequence[str] | None = None) -> pa.Table:
        """The rows of `to_dataframe`, brought to the driver."""
        require_memory(_BYTES_PER_ID * self.count(variable), "listing these nodes on the driver, not as a DataFrame,")
        work, schema = self._rows(variable, properties)
        found = self._cluster.collect(
            lambda shard: ([pa.table(columns) for columns in work(shard)], shard.graph.ids.spaces)
        )
        wide = pa.schema({"_id": TEXT if schema[0].type == pa.string() else pa.int64(), "_space": TEXT})
        tables = [table for tables, _ in found for table in tables]
        empty = pa.schema([*wide, *list(schema)[2:]]).empty_table()
        rows = pa.concat_tables(tables) if tables else empty
        return rows if len({space for _, spaces in found for space in spaces}) > 1 else rows.drop_columns("_space")

    def suffixes(self, variable: str) -> list[str]:
        raise UsageError("each shard has a grammar of its own, so there are no suffixes on Spark")

    def _sections(self) -> list[Section]:
        return [Section("", ("variable", "count"), list(self.counts.items()), caveat(self))]

    def _rows(self, variable: str, keys: Sequence[str] | None) -> tuple[Callable[[OpenShard], Any], pa.Schema]:
        manifest, members = self._cluster.manifest, pack(self._set(variable))
        types = _property_types(manifest)
        for key in (keys := [keys] if isinstance(keys, str) else sorted(types) if keys is None else keys):
            if key not in types:
                raise UsageError(f"no node has the property {key}{suggest(key, types)}")
        id_type = pa.int64() if manifest["shards"][0]["id_type"] == "integer" else TEXT
        fixed = {"_id": id_type, "_space": TEXT, "_labels": pa.large_list(TEXT)}
        columns = {f"properties.{key}" if key in fixed else key: (key, types[key]) for key in keys}

        def work(shard: OpenShard) -> Iterator[dict[str, pa.Array]]:
            nodes = (shard.local(members) & shard.owned).indices()
            return (_columns(shard, nodes[start : start + _CHUNK], columns) for start in range(0, len(nodes), _CHUNK))

        arrow_types = fixed | {name: TEXT if kind is None else ARROW_TYPES[kind] for name, (_, kind) in columns.items()}
        return work, pa.schema({name: as_spark_has_it(arrow) for name, arrow in arrow_types.items()})


def _property_types(manifest: Manifest) -> dict[str, str | None]:
    """Each node property's one kind, or None where its values are given as text."""
    kinds = defaultdict(set)
    for file in file_entries(manifest):
        for entry in file.get("keys", ()) if file["table"].startswith("node_") else ():
            kinds[entry["key"]].add(file["table"].removeprefix("node_").replace("_list", "[]"))
    return {
        key: min(found) if len(found) == 1 and min(found).removesuffix("[]") in _NATIVE_KINDS else None
        for key, found in kinds.items()
    }


def _columns(shard: OpenShard, nodes: Ints, wanted: Mapping[str, tuple[str, str | None]]) -> dict[str, pa.Array]:
    graph, ids = shard.graph, shard.graph.ids.take(nodes)
    columns = {
        "_id": ids.values,
        "_space": strings_of(ids.spaces).take(ids.space),
        "_labels": pa.array(graph.label_sets, pa.large_list(TEXT)).take(graph.label_sets_of(nodes)),
    }
    for name, (key, kind) in wanted.items():
        found = graph.node_properties.get(key, Property(()))
        if kind is None:
            columns[name] = pa.array([v if v is None else format_value(v) for v in found.to_python(nodes)], TEXT)
        else:
            columns[name] = found.parts[0].take(nodes) if found.parts else pa.nulls(len(nodes), ARROW_TYPES[kind])
    return columns
