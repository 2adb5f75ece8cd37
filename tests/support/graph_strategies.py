"""Random graphs with every kind of value, and text that is awkward for CSV."""

from dataclasses import replace

import pyarrow as pa
from hypothesis import strategies as st

from gramsim.grammar_engine.base.arrays import as_ints
from gramsim.grammar_engine.graph.plain import Ids
from gramsim.grammar_engine.values.kinds import Date, DateTime, Duration, LocalDateTime, LocalTime, Point, Time, Vector
from gramsim.grammar_engine.values.text import parse_value
from tests.support.graphs import make_graph

AWKWARD = [
    *";|,:\"'\\\n\r\t (){}[]~#%=\x1f\ufeff\0é😀",
    "gramsim~",
    "ID",
    "NA",
    "007",
    "7",
    "a",
    "A",
    "true",
    "_id",
    "int",
]
texts = st.lists(st.sampled_from(AWKWARD), max_size=4).map("".join) | st.text(max_size=4)
names = texts.filter(lambda text: text and "\0" not in text)

longs = st.integers(-(2**63), 2**63 - 1) | st.integers(-3, 3)
seconds = st.integers(-(2**31), 2**33) | st.integers(-(2**54), 2**54)
nanoseconds = st.sampled_from([0, 1000, 500_000_000]) | st.integers(0, 10**9 - 1)
clock = st.integers(0, 86_400 * 10**9 - 1)
offsets = st.sampled_from([0, 0, 3600, -19_800]) | st.integers(-64_800, 64_800)
zoned = ["2020-10-25T02:30+01:00[Europe/Paris]", "2050-07-01T12:00[Europe/Paris]", "1850-01-01T00:00[UTC]"]
SCALARS = [
    st.booleans(),
    longs,
    st.floats(),
    texts,
    st.binary(max_size=4),
    st.builds(Date, st.integers(-800_000, 3_000_000) | st.integers(-(2**38), 2**38)),
    st.builds(LocalTime, clock),
    st.builds(Time, clock, offsets),
    st.builds(LocalDateTime, seconds, nanoseconds),
    st.builds(DateTime, seconds, nanoseconds, offsets, st.sampled_from([None, None, None, "Asia/Tokyo", "No/Where"]))
    | st.sampled_from([parse_value("datetime", text) for text in zoned]),
    st.builds(Duration, st.integers(-99, 99), st.integers(-999, 999), seconds, nanoseconds),
    st.builds(Point, st.sampled_from([7203, 4326, 9157]), st.floats(), st.floats(-90, 90), st.none() | st.floats()),
    st.builds(Vector, st.sampled_from(["i8", "f32"]), st.binary(min_size=4, max_size=4)),
]
values = st.one_of(*SCALARS, *(st.lists(scalar, max_size=3) for scalar in SCALARS))


@st.composite
def graphs(draw):
    keys = draw(st.lists(texts, min_size=1, max_size=3))
    properties = st.dictionaries(st.sampled_from(keys), values, max_size=3)
    spaces = draw(st.just([""]) | st.lists(texts, min_size=1, max_size=3, unique=True))
    id_values, id_type = draw(st.sampled_from([(texts, pa.large_string()), (longs, pa.int64())]))
    ids = draw(st.lists(st.tuples(st.integers(0, len(spaces) - 1), id_values), max_size=6, unique=True))
    nodes = {number: (draw(st.lists(names, max_size=2)), draw(properties)) for number in range(len(ids))}
    ends = st.integers(0, max(len(ids) - 1, 0))
    graph = make_graph(nodes, draw(st.lists(st.tuples(ends, names, ends, properties), max_size=6 if ids else 0)))
    found = Ids(pa.array([value for _, value in ids], id_type), tuple(spaces), as_ints([space for space, _ in ids]))
    return replace(graph, ids=found)
