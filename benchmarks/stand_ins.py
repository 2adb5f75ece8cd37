"""Generated graphs with the labels, types and properties of three public sets, and about their sizes.

They let the project's own queries run where the public data is absent. Ends are drawn independently, with skewed
degrees, so the graphs have fewer cycles than the real ones, and their figures are not comparable.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt
import pyarrow as pa
import pyarrow.csv

Longs = npt.NDArray[np.int64]
_FIRST_NAMES = [f"{start}{end}" for start in ("Al", "Jo", "Ma", "Ya", "Li", "Ka") for end in ("an", "ia", "o", "ek")]
_BROWSERS = ["Firefox", "Chrome", "Internet Explorer", "Safari", "Opera"]
_CRIMES = ["Violence", "Public order", "Burglary", "Vehicle crime", "Robbery", "Drugs"]


class _Writer:
    """Writes neo4j-admin CSV, with an id space for each kind of node, and a file for each triple of space and type."""

    def __init__(self, folder: Path, scale: float) -> None:
        self._folder, self._scale, self._rng = folder, scale, np.random.default_rng(0)
        self._nodes: dict[str, tuple[str, Longs]] = {}
        self._tables: dict[str, list[pa.Table]] = {}

    def nodes(self, labels: str, count: int, space: str | None = None, **properties: Callable[[int], Any]) -> None:
        """`labels` starts or ends with the one that is theirs alone, by which `edges` knows them."""
        own = labels.split(";")[-1 if space else 0]
        ids = sum(len(ids) for _, ids in self._nodes.values()) + np.arange(max(3, round(count * self._scale)))
        self._nodes[own] = space or own, ids
        columns = {f":ID({space or own})": ids, "id:long": ids, **self._columns(properties, len(ids))}
        self._add(f"nodes-{space or own}", columns | {":LABEL": [labels] * len(ids)})

    def edges(self, triple: str, each: float = 1, part: slice = slice(None), **properties: Any) -> None:
        """Each source has one edge, or `each` of them on average. `part` limits the sources to those slices of ten."""
        start, name, end = triple.split()
        (start_space, sources), (end_space, targets) = self._nodes[start], self._nodes[end]
        sources = sources[np.isin(np.arange(len(sources)) % 10, np.arange(10)[part])]
        if each != 1:
            sources = self._skewed(sources, max(1, round(each * len(sources))), 1.5)
        if start == end:  # toward an older node, so that trees have roots
            chosen = targets[0] + ((sources - targets[0]) * self._rng.random(len(sources))).astype(np.int64)
        else:
            chosen = self._skewed(targets, len(sources), 2)
        pairs = np.unique(np.stack([sources, chosen])[:, sources != chosen], axis=1)
        self._write_edges(start_space, name, end_space, pairs, properties)

    def owned(self, triple: str) -> None:
        """Each target has one edge."""
        start, name, end = triple.split()
        (start_space, sources), (end_space, targets) = self._nodes[start], self._nodes[end]
        self._write_edges(start_space, name, end_space, np.stack([self._skewed(sources, len(targets), 2), targets]), {})

    def between(self, low: int, high: int) -> Callable[[int], Longs]:
        return lambda count: self._rng.integers(low, high, count)

    def among(self, *values: Any) -> Callable[[int], Any]:
        return lambda count: self._skewed(np.array(values), count, 1.5)

    def named(self, *prefixes: str) -> Callable[[int], list[str]]:
        return lambda count: [f"{prefixes[number % len(prefixes)]}{number}" for number in range(count)]

    def finish(self) -> None:
        self._folder.mkdir(parents=True)
        for name, tables in self._tables.items():
            table = pa.concat_tables(tables)
            with (self._folder / f"{name}.csv").open("wb") as file:
                file.write(",".join(table.column_names).encode() + b"\n")
                pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))

    def _write_edges(self, start: str, name: str, end: str, pairs: Longs, properties: dict[str, Any]) -> None:
        ends, count = {f":START_ID({start})": pairs[0], f":END_ID({end})": pairs[1]}, pairs.shape[1]
        self._add(f"edges-{start}-{name}-{end}", ends | self._columns(properties, count) | {":TYPE": [name] * count})

    def _columns(self, properties: dict[str, Any], count: int) -> dict[str, pa.Array]:
        suffixes = {pa.int64(): ":long", pa.bool_(): ":boolean"}
        columns = {key: pa.array(make(count)) for key, make in properties.items()}
        return {key + suffixes.get(column.type, ""): column for key, column in columns.items()}

    def _add(self, name: str, columns: dict[str, Any]) -> None:
        self._tables.setdefault(name, []).append(pa.table(columns))

    def _skewed(self, values: Any, count: int, power: float) -> Any:
        return values[(len(values) * self._rng.random(count) ** power).astype(np.int64)]


def _social(w: _Writer) -> Iterator[str]:
    when = w.between(1_262_304_000_000, 1_347_000_000_000)
    person = {"firstName": w.among(*_FIRST_NAMES), "lastName": w.named("Name"), "gender": w.among("male", "female")}
    w.nodes("Person", 1500, **person, birthday=w.between(3 * 10**11, 6 * 10**11), browserUsed=w.among(*_BROWSERS))
    w.nodes("Post;Message", 135_000, creationDate=when, length=w.between(0, 220))
    w.nodes("Comment;Message", 150_000, creationDate=when, length=w.between(2, 180))
    w.nodes("Forum", 14_000, title=w.named("Wall ", "Album ", "Album ", "Group "), creationDate=when)
    w.nodes("Tag", 16_000, name=w.named(*_FIRST_NAMES))
    w.nodes("TagClass", 70, name=w.named("Class"))
    for space, label, count in [
        *(("Place", "Continent", 6), ("Place", "Country", 110), ("Place", "City", 1300)),
        *(("Organisation", "Company", 1600), ("Organisation", "University", 6400)),
    ]:
        w.nodes(f"{space};{label}", count, space, name=w.named(label), type=w.among(label.lower()))
    w.edges("Person KNOWS Person", 9, creationDate=when)
    w.edges("Person LIKES Post", 31, creationDate=when)
    w.edges("Person LIKES Comment", 41, creationDate=when)
    w.edges("Person STUDY_AT University", 0.8, classYear=w.between(2000, 2013))
    w.edges("Person WORK_AT Company", 2.2, workFrom=w.between(2000, 2014))
    w.edges("Comment REPLY_OF Post", part=slice(5))
    w.edges("Comment REPLY_OF Comment", part=slice(5, 10))
    w.owned("Forum CONTAINER_OF Post")
    for triple, each in [
        *(("Person HAS_INTEREST Tag", 23), ("Forum HAS_MEMBER Person", 9), ("Forum HAS_TAG Tag", 3.5)),
        *(("Post HAS_TAG Tag", 0.4), ("Comment HAS_TAG Tag", 1.3)),
    ]:
        w.edges(triple, each)
    yield from ("Post HAS_CREATOR Person", "Comment HAS_CREATOR Person", "Forum HAS_MODERATOR Person")
    yield from ("Tag HAS_TYPE TagClass", "TagClass IS_SUBCLASS_OF TagClass")
    yield from ("City IS_PART_OF Country", "Country IS_PART_OF Continent")
    yield from (f"{label} IS_LOCATED_IN Country" for label in ("Post", "Comment", "Company"))
    yield from (f"{label} IS_LOCATED_IN City" for label in ("Person", "University"))


def _crimes(w: _Writer) -> Iterator[str]:
    w.nodes("Crime", 29_000, type=w.among(*_CRIMES), last_outcome=w.among("No suspect", "Under investigation", "Fined"))
    w.nodes("Officer", 1000, badge_no=w.named("B"), rank=w.among("Police Constable", "Sergeant", "Inspector"))
    w.nodes("Person", 370, nhs_no=w.named("N"))
    w.nodes("Location", 15_000, address=w.named("Street "))
    w.nodes("PostCode", 14_000, code=w.named("M"))
    w.nodes("Area", 90, areaCode=w.named("A"))
    w.nodes("Vehicle", 1000, reg=w.named("R"))
    w.edges("Person KNOWS Person", 1.6)
    w.edges("Person PARTY_TO Crime", 0.15)
    yield from ("Crime OCCURRED_AT Location", "Crime INVESTIGATED_BY Officer", "Vehicle INVOLVED_IN Crime")
    yield from ("Location HAS_POSTCODE PostCode", "Location LOCATION_IN_AREA Area", "PostCode POSTCODE_IN_AREA Area")
    yield "Person CURRENT_ADDRESS Location"


def _directory(w: _Writer) -> Iterator[str]:
    for label, count in [("User", 300), ("Computer", 300), ("Group", 300), ("OU", 20)]:
        w.nodes(label, count, name=w.named(label), enabled=w.among(True, False))
    for triple, each in [("User MEMBER_OF Group", 4), ("Group MEMBER_OF Group", 0.3), ("Group ADMIN_TO Computer", 2)]:
        w.edges(triple, each)
    w.owned("OU CONTAINS User")
    yield from ("Group CAN_RDP Computer", "Computer HAS_SESSION User")


# Each adds its nodes and most edges, and yields the triples in which every source has exactly one edge.
STAND_INS = {"snb-sf0.1": _social, "neo4j-pole": _crimes, "neo4j-cybersecurity-ad": _directory}


def write_stand_in(folder: Path, name: str, scale: float = 1) -> None:
    writer = _Writer(folder, scale)
    for triple in STAND_INS[name](writer):
        writer.edges(triple)
    writer.finish()
