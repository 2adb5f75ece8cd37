"""Fuzzes the readers of files: `python -m fuzz.files -max_total_time=300` from the root of the repository.

Each input cuts, repeats and inserts pieces in one file of a small sample. The load must give a graph or one of
gramsim's own errors. Kernels run with bounds checks on.
"""

import io
import json
import os
import re
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

os.environ["NUMBA_BOUNDSCHECK"] = "1"
os.environ["NUMBA_CACHE_DIR"] = str(Path(__file__).parents[1] / "build" / "checked-kernels")

import atheris

with atheris.instrument_imports(
    include=["gramsim.loaders"],
    exclude=[
        "gramsim.loaders.delimited.records",
        "gramsim.loaders.base.id_index",
    ],  # kernels are compiled from bytecode
):
    import gramsim.loaders.property_graph  # noqa: F401
    from gramsim.loaders.load import load

from gramsim.grammar_engine.base.errors import GramsimError
from gramsim.loaders.base.options import LoadOptions
from tests.loaders.tables.test_mapping import SHOP, TABLES, TOML, early_model, later_model


def zipped(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return data.getvalue().decode("latin-1")


NODE = {"identity": 1, "labels": ["A"], "properties": {"n": {"low": 1, "high": 0}}}
BY_NAME = {"match_by": "name", "value": "x", "kind": "A"}
BY_PROPERTY = {"match_by": "property", "property_matchers": [{"key": "name", "value": "x"}]}
DOCUMENTS = [
    {"nodes": [{"name": "a", "label": "A b"}, {"name": "b"}], "links": [{"source": 0, "target": 1}, [1, 0, "R"]]},
    {"elements": {"nodes": [{"data": {"id": "a"}}], "edges": [{"data": {"source": "a", "target": "a"}}]}},
    {
        "graphs": [
            {"id": "g", "nodes": {"a": {"label": ":A"}}, "edges": [{"from": "a", "to": "a", "type": "Undirected"}]}
        ]
    },
    [{"n": NODE, "r": [{"identity": 1, "start": 1, "end": 1, "type": "R", "properties": {}}]}],
    {
        "graph": {
            "nodes": [{"id": "1", "kinds": ["A"], "properties": {"name": "x"}}],
            "edges": [{"kind": "R", "start": BY_NAME, "end": BY_PROPERTY}],
        }
    },
]
SAMPLES = [
    {"g.gml": 'graph [ directed 1 node [ id 1 label "a&#233;" g [ x 1.5 ] ]\nedge [ source 1 target 1 w 1 w 2 ] ]'},
    {"g.net": '*Vertices 3\n1 "a" 0.1 0.2 box c Red\n*Arcs :1 "r"\n1 2 1.5\n*Edgeslist\n1 2 3\n*Matrix\n0 1 0\n'},
    {
        "g.gexf": '<gexf><graph><attributes class="node"><attribute id="0" title="t" type="listinteger">'
        '<default>[1]</default></attribute></attributes><node id="a"><attvalue for="0" value="1|2"/><size value="1"/>'
        '<spell start="1"/></node><edge source="a" target="a" weight="1" kind="R"/></graph></gexf>'
    },
    {
        "g.graphml": '<graphml><graph><node id="a"><data key="d">'
        "<s><NodeLabel>x</NodeLabel></s></data></node></graph></graphml>"
    },
    {"g.edges": "# a\n1 2 0.5\n2 3 1 \n#4 5\n"},
    {"g.edges": "a b {'w': 1}\nb c {}\n"},
    {
        "n.csv": 'Id,Label,x\n1,"""A b""",null\n2,"[A, B]",a, b\n3\n',
        "edges.csv": "Source,Target,Type\n1,2,Undirected\n",
    },
    {"cooks.csv": "cook_id|n:int\n1|2E1\n", "dish.csv": "id|x\n1|2\n", "makes.csv": "Cook.id|Dish.id\n1|1\n"},
    {"a.csv": "aID,bID\n1,1\n", "b.csv": "bID,x\n1,y\n", "c.csv": "p,q\n1,1\n", "edges.csv": "id,u1,u2\n1,1,1\n"},
    {"all.zip": zipped({"nodes.csv": "id\na\n", "g/edges.csv": "source,target\na,a\n"})},
    {name[2:]: text for name, text in SHOP.items()} | {"m.toml": TOML},
    *(TABLES | {"m.json": json.dumps({"dataModel": model})} for model in (early_model(), later_model(True))),
    *({"g.json": json.dumps(document)} for document in DOCUMENTS),
]
PIECES = [*'[]{}",#%*:|\\ \t\r\n\0', "", "null", "[]", "{}", '""', "true", "-1", "0", "1.5", "1e99", "id", "é", "²"]
SWITCHES = ["skip_bad_lines", "short_rows", "unquoted_commas", "no_header"]


def harmed(text, choose):
    pieces = re.findall(r'"[^"\n]{0,30}"|\w+|.', text, re.DOTALL)
    for _ in range(choose.ConsumeIntInRange(1, 4)):
        at = choose.ConsumeIntInRange(0, len(pieces))
        new = [choose.PickValueInList(choose.PickValueInList([PIECES, pieces or PIECES]))]
        pieces[at : at + choose.PickValueInList([0, 1, 1, 1, 3, 9])] = new
    return "".join(pieces)


def try_input(data):
    choose = atheris.FuzzedDataProvider(data)
    files = dict(choose.PickValueInList(SAMPLES))
    name = choose.PickValueInList(list(files))
    files[name] = harmed(files[name], choose)
    options = {switch: choose.ConsumeBool() for switch in SWITCHES[: 4 if name.endswith(".csv") else 1]}
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_bytes(text.encode("latin-1" if name.endswith(".zip") else "utf-8"))
        try:
            load(folder, LoadOptions(mapping=f"{folder}/m.toml" if "m.toml" in files else None, **options))
        except GramsimError:
            pass
        except Exception as error:
            error.add_note(f"{files!r}\n{options}")
            raise


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    atheris.Setup(sys.argv, try_input)
    atheris.Fuzz()
