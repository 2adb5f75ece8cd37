"""The real importer must make of a CSV file what gramsim does, and must take gramsim's export."""

from collections import Counter

import pytest

from gramsim.adapters.export.tables import write_tables
from gramsim.grammar_engine.values.kinds import Date, Duration, Point
from gramsim.grammar_engine.values.text import parse_value
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.load import load
from tests.support.graphs import describe, make_graph
from tests.support.neo4j_fixtures import new_server

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.grammar_engine.base.errors.GramsimWarning")

BY_HAND = {
    "a.csv": """k:ID(A),f:float,fs:float[],d:double,b:boolean,s,ss:string[],i:int,is:int[],by:byte[],:LABEL,x:IGNORE
007,0.1,0.1|0.2,NaN,true,"","",,"",1|-3,A|B,x
7, 1.5 ,1e3,-Infinity,false,  pad  ,a||b| c , 12 , 1| 2,,,
x,1f,,,"","a""b\\n",|,007,1,,A:B,
""",
    "b.csv": """k:ID(B){id-type:long},at:datetime,in:datetime{timezone:Europe/Paris},\
t:time,on:date,for:duration,p:point,a:b:string
007,2020-01-01T10:00:00,2020-07-01T10:00:00,10:00:00,2020-W01-2,P1Y2.5D,"{latitude:1,longitude:2}",5" disk
8,2020-01-01T10:00:00.5+01:00,2020-01-01T10:00:00Z,10:00+01:00,2020-01-02,PT-1.5S,"{x:1,y:2}",
""",
    "c.csv": "first:ID(C),last:ID(C)\nx,y\n",
    "d.csv": "k,:LABEL\nno id,D\n",
    "ab.csv": "from:START_ID(A),:END_ID(B),:TYPE,w:short\n007,07,R,1\n7,8,R,\n",
    "cc.csv": ":START_ID(C),:END_ID(C),:TYPE\nxy,xy,SELF\n",
}
VALUES = {
    "text": 'a,"b"\r\nc\\',
    "empty": "",
    "items": ["a;b", "", "é"],
    "numbers": [1e300, -0.0, float("inf")],
    "flags": [True, False],
    "raw": b"\x00\xff",
    "days": [Date(-800_000), Date(0)],
    "when": parse_value("datetime", "2020-10-25T02:30:00.000000001+01:00[Europe/Paris]"),
    "instant": parse_value("datetime", "2020-10-25T02:30:00.5-03:30"),
    "local": parse_value("localdatetime", "1969-12-31T23:59:59"),
    "time": parse_value("time", "23:59:59.5+01:00"),
    "clock": parse_value("localtime", "00:00"),
    "long": Duration(-13, 2, -3, 4),
    "place": Point(4979, 1.5, -2.5, 1e10),
    "places": [Point(7203, 1.0, 2.0)],
    'a: "key", [odd]': 1,
    "mixed": 1,
}
EXPORTED = make_graph(
    {"": (["E;F", "G H"], VALUES), 'x"\ny': (["E;F", "G H"], {"mixed": "one"}), "z": ([], {"mixed": [1.0]})},
    [("", "a,b", 'x"\ny', {"mixed": True}), ("z", "a,b", "z", {"mixed": 2})],
)


def without_ids(graph):
    nodes, edges = describe(graph)
    return Counter(nodes.values()) + Counter((nodes[s], name, nodes[t], held) for s, name, t, held in edges.elements())


def test_neo4j_admin_agrees(tmp_path, write):
    write({f"hand/{name}": text for name, text in BY_HAND.items()})
    (tmp_path / "export").mkdir()
    write_tables(EXPORTED, tmp_path / "export", "csv")
    flags = [line for line in (tmp_path / "export/neo4j-admin.args").read_text().split() if not line.endswith(".csv")]
    nodes, edges = [f"hand/{name}.csv" for name in "abcd"], ["hand/ab.csv", "hand/cc.csv"]
    server = new_server(tmp_path / "neo4j")
    server.import_csv("export", *flags, *(f"--nodes={n}" for n in nodes), *(f"--relationships={e}" for e in edges))
    server.start()
    try:
        imported = without_ids(load(server.driver, LoadOptions()))
    finally:
        server.kill()
    by_hand = load(None, LoadOptions(nodes=nodes, relationships=edges, array_delimiter="|"))
    expected = without_ids(by_hand) + without_ids(EXPORTED)
    assert imported == expected, f"only Neo4j has {imported - expected}\nonly gramsim has {expected - imported}"
