"""Mappings in TOML and as dicts, and the Data Importer's models."""

import json
import os
import random
import sqlite3
import zipfile
from collections import Counter

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from gramsim.grammar_engine.base.errors import GramsimWarning, SourceError
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.load import load, reload
from tests.support.data import data_path
from tests.support.graph_text import edges_of, labelled_edges, nodes_of
from tests.support.graphs import describe

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.grammar_engine.base.errors.GramsimWarning")

SHOP = {
    "g/staff.csv": "no,name,boss,zip\n1,Ada,,0150\n2,Bo,1,7000\n",
    "g/items.csv": "shop,code,price\n1,23,5\n12,3,6\n",
    "g/sales.csv": "seller,shop,code,how\n2,12,3,SOLD\n",
}
TOML = """
[[nodes]]
table = "staff"
label = ["Person", "Clerk"]
id = "no"
properties = { fullName = "name" }
foreign_keys = [{ column = "boss", to = "Clerk", type = "LEADS", reverse = true }]

[[nodes]]
table = "it*.csv"
label = "Item"
id = ["shop", "code"]
types = { price = "float" }

[[relationships]]
table = "sales.csv"
type_column = "how"
source = 1
from = "Person"
target = ["shop", "code"]
"""


def test_every_key_of_a_mapping(read):
    graph = read(SHOP | {"m.toml": TOML}, "g", mapping="m.toml")
    assert labelled_edges(graph) == ["Person:1 LEADS Person:2", "Person:2 SOLD Item:12|3"]
    assert nodes_of(graph)["2"] == (["Clerk", "Person"], {"no": 2, "fullName": "Bo"})
    assert repr(nodes_of(graph)["1|23"]) == "(['Item'], {'code': 23, 'price': 5.0, 'shop': 1})"


def test_joins_agree_with_sqlite(read):
    chance, database = random.Random(1), sqlite3.connect(":memory:")
    rows = [(number, chance.randrange(9), chance.choice([None, *range(5)])) for number in range(60)]
    database.execute("CREATE TABLE sale (id, buyer, town)")
    database.executemany("INSERT INTO sale VALUES (?, ?, ?)", rows)
    text = "".join(f"{one}|{buyer}|{'' if town is None else town}\n" for one, buyer, town in rows)
    table = {"table": "sale.txt", "header": ["id", "buyer", "town"], "distinct": True, "properties": []}
    keys = [{"column": "town", "to": "Town", "type": "IN"}]
    nodes = [table | {"label": "Buyer", "id": "buyer", "foreign_keys": keys}, table | {"label": "Town", "id": "town"}]
    graph = read({"sale.txt": text}, mapping={"nodes": nodes})
    pairs = database.execute("SELECT DISTINCT buyer, town FROM sale WHERE town IS NOT NULL")
    assert labelled_edges(graph) == sorted(f"Buyer:{buyer} IN Town:{town}" for buyer, town in pairs)
    assert graph.node_count == sum(*database.execute("SELECT count(DISTINCT buyer), count(DISTINCT town) FROM sale"))


def test_distinct_nodes_from_several_tables(read):
    nodes = [{"table": name, "label": "P", "id": "k", "distinct": True} for name in "ab"]
    graph = read({"a.csv": "k,x\n1,old\n1,new\n1,\n", "b.csv": "y,k\n5,1\n6,2\n"}, mapping={"nodes": nodes})
    assert nodes_of(graph) == {"1": (["P"], {"k": 1, "x": "new", "y": 5}), "2": (["P"], {"k": 2, "y": 6})}


def test_parquet_frames_and_tables_that_are_not_named(read, write):
    write({"g/more.csv": "id\nz\n", "g/junk.csv": "id\nz\n"})
    pq.write_table(pa.table({"k": [1, 2], "up": [None, 1]}), "g/a.parquet")
    stream = pa.table({"k": [7], "a": [2]}).to_reader()
    nodes = [
        {"table": "a", "label": "A", "id": "k", "foreign_keys": [{"column": "up", "to": "A"}]},
        {"table": stream, "label": "B", "id": "k", "foreign_keys": [{"column": "a", "to": "A", "type": "OF"}]},
    ]
    graph = read({}, "g", mapping={"nodes": nodes, "skip": "junk.csv"})
    assert (graph.node_count, labelled_edges(graph)) == (4, ["A:2 HAS_A A:1", "B:7 OF A:2"])


def test_a_bad_row_is_counted_once(read):
    with pytest.warns(GramsimWarning, match=r"skipped ragged rows: 1 \(g/staff.csv, line 4\)"):
        files = SHOP | {"m.toml": TOML, "g/staff.csv": SHOP["g/staff.csv"] + "3,a,b,c,d\n"}
        read(files, "g", mapping="m.toml", skip_bad_lines=True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('id = "no"', "id = no", r"m.toml: is not valid TOML: .*line 5"),
        ("label =", "labels =", r"\[\[nodes\]\] number 1: there is no key 'labels'; did you mean label"),
        ('"staff"', '"stuff.csv"', "names the table 'stuff.csv', .*did you mean staff.csv"),
        ('"boss"', '"bos"', "g/staff.csv has no column 'bos'; did you mean boss"),
        ('to = "Clerk"', 'to = "Clark"', "number 1, foreign key 1: to names 'Clark'.*did you mean Clerk"),
        ('from = "Person"', "", "from must say which nodes 1 names: Person, Item"),
        ('"float"', '"flaot"', "there is no type 'flaot'; did you mean float"),
        ("{ price", "{ prize", "types names 'prize'"),
        ('target = ["shop", "code"]', 'target = "code"\nto = "Item"', "target names 1 column"),
        ("reverse = true", 'reverse = "yes"', "reverse takes true or false"),
        ("source = 1", "", "source is missing"),
        ("source = 1", "source = 2", "sales.csv, line 2: no node has the id '12' in the ID space Person"),
    ],
)
def test_mistakes_are_named(old, new, message, read):
    with pytest.raises(SourceError, match=message):
        read(SHOP | {"m.toml": TOML.replace(old, new, 1)}, "g", mapping="m.toml")


@pytest.mark.parametrize("source", ["g", None])
def test_refresh_remembers_a_mapping(source, read, write):
    toml = TOML.replace('"staff"', '"staff.csv"')
    metadata = json.loads(json.dumps(read(SHOP | {"g/m.toml": toml}, source, mapping="g/m.toml").metadata))
    as_dict = {"nodes": [{"table": "staff.csv" if source else "g/staff.csv", "id": "no"}]}
    other = json.loads(json.dumps(read({}, source and "g/staff.csv", mapping=as_dict).metadata))
    os.chdir("/")
    assert reload(metadata, LoadOptions()) is reload(other, LoadOptions()) is None
    write({"g/m.toml": toml.replace("LEADS", "GUIDES"), "g/staff.csv": SHOP["g/staff.csv"] + "3,Cy,,1\n"})
    assert "GUIDES" in reload(metadata, LoadOptions()).edge_types
    assert reload(other, LoadOptions()).node_count == 3


TABLES = {"pets.csv": "no,age,owner\n01,3,Ada\n2,old,Ada\n3,4,Bo\n", "bites.csv": "a,b\n1,Bo\n1,Bo\n1,2\n9,9\n"}
FIELDS = {"Pet": [("key", "integer", "no"), ("age", "integer", "age")], "Owner": [("name", "string", "owner")]}
LINKS = [("OWNS", "pets.csv", "Owner", "owner", "Pet", "no")]
LINKS += [("BIT", "bites.csv", "Pet", "a", label, "b") for label in FIELDS]


def early_model():
    schemas = {
        label: {
            "label": label,
            "properties": [{"property": key, "type": kind, "identifier": key} for key, kind, _ in fields],
            "key": {"properties": [fields[0][0]]},
        }
        for label, fields in FIELDS.items()
    }
    nodes = {
        label: {"nodeSchema": label, "fileSchema": "pets.csv", "mappings": [{"field": one[2]} for one in fields]}
        for label, fields in FIELDS.items()
    }
    links, mappings = {}, {}
    for number, (name, file, source, start, target, end) in enumerate(LINKS):
        links[f"r{number}"] = {"type": name, "sourceNodeSchema": source, "targetNodeSchema": target, "properties": []}
        ends = {"sourceMappings": [{"field": start}], "targetMappings": [{"field": end}]}
        mappings[f"r{number}"] = {"relationshipSchema": f"r{number}", "fileSchema": file, "mappings": []} | ends
    return {
        "graphModel": {"nodeSchemas": schemas, "relationshipSchemas": links},
        "mappingModel": {"nodeMappings": nodes, "relationshipMappings": mappings},
    }


def later_model(is_newest):
    def ref(name):
        return {"$ref": f"#{name}"}

    def table(name):
        return {"tableName": name} if is_newest else {"tableSchema": ref(name)}

    def end(side, label, column):
        key = f"#{FIELDS[label][0][0]}"
        return {f"{side}Mappings": {key: column}} if is_newest else {f"{side}Mapping": {"fieldName": column}}

    parts = [{"$id": name, "name": name} for name in TABLES]
    keys, nodes, links = [], [], []
    for label, fields in FIELDS.items():
        properties = [{"$id": key, "token": key, "type": {"type": kind}} for key, kind, _ in fields]
        parts += [
            {"$id": f"l{label}", "token": label, "properties": properties},
            {"$id": label, "labels": [ref(f"l{label}")]},
        ]
        key = {"keyProperties": [ref(fields[0][0])]} if is_newest else {"keyProperty": ref(fields[0][0])}
        keys.append({"node": ref(label)} | key)
        columns = [{"property": ref(key), "fieldName": column} for key, _, column in fields]
        nodes.append({"node": ref(label), "propertyMappings": columns} | table("pets.csv"))
    for number, (name, file, source, start, target, finish) in enumerate(LINKS):
        parts += [
            {"$id": name, "token": name},
            {"$id": number, "type": ref(name), "from": ref(source), "to": ref(target)},
        ]
        ends = end("from", source, start) | end("to", target, finish)
        links.append({"relationship": ref(number), "propertyMappings": []} | table(file) | ends)
    return {
        "graphSchemaRepresentation": parts,
        "graphSchemaExtensionsRepresentation": {"nodeKeyProperties": keys},
        "graphMappingRepresentation": {"nodeMappings": nodes, "relationshipMappings": links},
    }


@pytest.mark.parametrize("model", [early_model(), later_model(False), later_model(True)], ids=["0.1", "1", "2"])
def test_a_data_importer_model(model, read):
    files = TABLES | {"model.json": json.dumps({"graph": {"nodes": [{"id": "n0"}]}, "dataModel": model})}
    with pytest.warns(GramsimWarning, match=r"relationships to no node: 1 \(bites.csv, line 5\)"):
        graph = read(files)
    assert labelled_edges(graph) == [
        *("Owner:Ada OWNS Pet:1", "Owner:Ada OWNS Pet:2", "Owner:Bo OWNS Pet:3"),
        *("Pet:1 BIT Owner:Bo", "Pet:1 BIT Pet:2"),
    ]
    assert [found.get("age") for _, found in nodes_of(graph).values()] == [3, "old", 4, None, None]
    with zipfile.ZipFile("all.zip", "w") as archive:
        for name in files:
            archive.write(name)
    for source, options in (("all.zip", {}), ("model.json", {}), (None, {"mapping": "model.json"})):
        assert describe(read({}, source, **options)) == describe(graph)


def test_northwind():
    graph = load(data_path("neo4j-northwind"), LoadOptions(null="NULL"))
    assert (graph.node_count, Counter(edge[1] for edge in edges_of(graph))["ORDERS"], graph.edge_count) == (
        1104,
        2155,
        4909,
    )
    order = nodes_of(graph)["10250"][1]
    assert (order["shipAddress"], order["shipCountry"]) == ("Rua do Paço, 67", "Brazil")
    assert [part.kind for part in graph.node_properties["unitPrice"].parts] == ["float"]


def test_pole():
    folder = data_path("neo4j-pole")
    for options, edges, label in (
        ({}, 105_840, "Area"),
        ({"mapping": folder / "neo4j_importer_model.json"}, 105_599, "AREA"),
    ):
        graph = load(folder, LoadOptions(**options))
        assert (graph.node_count, graph.edge_count, (label,) in graph.label_sets) == (61_521, edges, True)
        assert [part.kind for part in graph.node_properties["year"].parts] == ["integer"]
