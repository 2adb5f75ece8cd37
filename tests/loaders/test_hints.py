"""Each error's advice, followed to the letter, leads to the graph that the files were meant to give."""

import re
import shlex
import warnings
import zipfile
from pathlib import Path

import pytest

from gramsim.grammar_engine.base.errors import GramsimWarning, SourceError
from tests.support.graph_text import labelled_edges, nodes_of

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.grammar_engine.base.errors.GramsimWarning")

SWITCHES = ("no_header", "short_rows", "unquoted_commas", "skip_bad_lines")
LISTS = ("null", "list_columns", "text_columns")


def options_in(message, flag):
    """The options that a message spells out, from `flag` to the end of that clause."""
    if flag == "--mapping":
        Path("mapping.toml").write_text(message.partition("--mapping mapping.toml\n")[2])
        return {"mapping": "mapping.toml"}
    words, options = shlex.split(re.search(f"{flag}[^;,]*", message)[0].replace("'s ", " ")), {}
    while words and words[0].startswith("--"):
        name = words.pop(0)[2:].replace("-", "_")
        options[name] = True if name in SWITCHES else [words.pop(0)] if name in LISTS else words.pop(0)
    return options


def advice(read, files, flag):
    with warnings.catch_warnings(record=True, action="always", category=GramsimWarning) as caught:
        try:
            read(files, "g")
            messages = [str(warning.message) for warning in caught]
        except SourceError as error:
            messages = [str(error)]
    found = [message for message in messages if ("mapping.toml" if flag == "--mapping" else flag) in message]
    assert found, messages
    return options_in(found[0], flag)


PEOPLE = "id,name\np1,Ada\np2,Bo\n"
EDGES = {
    "no header": ({"pairs.txt": "ada bo\ncy di\n"}, "--no-header", ["ada PAIRS bo", "cy PAIRS di"]),
    "short rows": (
        {"nodes.tsv": "id\tname\tnote\na\tA\nb\n", "edges.tsv": "source\ttarget\tw\na\tb\n"},
        "--short-rows",
        ["a RELATED b"],
    ),
    "ends by title": (
        {"nodes.csv": "id,title\nu1,ADA\nu2,THE MILL\n", "edges.csv": "id,source,target\nu3,ADA,THE MILL\n"},
        "--id-column",
        ["ADA RELATED THE MILL"],
    ),
    "ends by a number": (
        {"nodes.csv": "id,staff no,age\na,70,30\nb,71,70\n", "edges.csv": "source,target\n70,71\n"},
        "--id-column",
        ["70 RELATED 71"],
    ),
    "JSON ends by name": (
        {"g.json": '{"nodes":[{"id":"x","name":"A"},{"id":"y","name":"B"}],"links":[{"source":"A","target":"B"}]}'},
        "--id-column",
        ["A RELATED B"],
    ),
    "no types": ({"pays.csv": "source,target,type\na,b,\n"}, "--type-column", ["a PAYS b"]),
    "keys as pandas writes them": (
        {"cooks.csv": "cook_id\n1\n", "dishes.csv": "dish_id,cook_id\n1,1.0\n2,\n"},
        "--mapping",
        ["Dish:1 HAS_COOK Cook:1"],
    ),
    "null end": (
        {"nodes.csv": PEOPLE, "edges.csv": "source,target\np1,\\N\np1,p2\n"},
        "--null",
        ["p1 RELATED p2"],
    ),
    "edges taken for nodes": (
        {"nodes.csv": PEOPLE, "pays.csv": "id,payer,memo,payee\nt1,p1,rent,p2\n"},
        "--source-column",
        ["p1 PAYS p2"],
    ),
    "edges whose ids are also nodes'": (
        {"cooks.csv": "id,name\n1,A\n2,B\n", "edges.csv": "id,who,whom\n1,2,1\n"},
        "--mapping",
        ["cooks:2 RELATED cooks:1"],
    ),
    "pairs with ids of their own": (
        {"people.csv": "id\n1\n2\n", "knows.csv": "id,person1,person2\n1,2,1\n"},
        "--mapping",
        ["people:2 KNOWS people:1"],
    ),
    "switched-off row": ({"edges.csv": "source,target\na,b\n#b,c\nc,d\n"}, "--comment", ["a RELATED b", "c RELATED d"]),
    "row like a comment": ({"edges.csv": "source,target\n# 1,b\n"}, "--comment", ["# 1 RELATED b"]),
    "foreign keys": (
        {
            "films.csv": "filmID,title,studioID\n1,Tides,1\n2,Dunes,NULL\n",
            "studios.csv": "studioID,city\n1,Oslo\n",
            "people.csv": "personID,name\n1,Ada\n",
            "roles.csv": "personID,filmID,part\n1,2,lead\n",
        },
        "--mapping",
        ["Film:1 HAS_STUDIO Studio:1", "Person:1 ROLES Film:2"],
    ),
    "tables that all have an id": (
        {"users.csv": "id,name\nu1,Ada\n", "posts.csv": "id,user_id,text\np1,u1,hi\n"},
        "--mapping",
        ["posts:p1 HAS_USER users:u1"],
    ),
    "ids that repeat across tables": (
        {"Cook.csv": "id\n1\n2\n", "Dish.csv": "id\n1\n", "Cook_makes_Dish.csv": "source,target\n2,1\n"},
        "--mapping",
        ["Cook:2 MAKES Dish:1"],
    ),
    "keys known by their values": (
        {"ports.csv": "code,city\nOSL,Oslo\nRIX,Riga\n", "flights.csv": "leaves,lands,km\nOSL,RIX,9\nOSL,OSL,0\n"},
        "--mapping",
        ["Ports:OSL FLIGHTS Ports:OSL", "Ports:OSL FLIGHTS Ports:RIX"],
    ),
    "two keys to one table": (
        {"users.csv": "user_id,name\n1,A\n2,B\n", "follows.csv": "fan_id,star_id\n2,1\n"},
        "--mapping",
        ["User:2 FOLLOWS User:1"],
    ),
    "a row with three keys": (
        {
            "cooks.csv": "cook_id\n1\n",
            "dishes.csv": "dish_id,cook_id\n1,\n",
            "days.csv": "day_id\n1\n",
            "menu.csv": "cook_id,dish_id,day_id\n1,1,1\n",
        },
        "--mapping",
        [f"Menu:menu.csv:2 HAS_{name.upper()} {name}:1" for name in ("Cook", "Day", "Dish")],
    ),
}


@pytest.mark.parametrize("case", EDGES)
def test_advice_leads_to_the_edges(case, read):
    files, flag, expected = EDGES[case]
    options = advice(read, {f"g/{name}": text for name, text in files.items()}, flag)
    assert labelled_edges(read({}, "g", **options)) == expected


@pytest.mark.parametrize(
    ("text", "flag", "expected"),
    [
        ("id,x\na,NULL\nb,north\n", "--null", [None, "north"]),
        ("id,x\na,\\N\nb,NULLS\n", "--null", [None, "NULLS"]),
        ('id,x,y\na,Quay St, 7,1\nb,"A, B",2\n', "--unquoted-commas", ["Quay St, 7", "A, B"]),
        (':ID,x\na,"[dill, mint]"\nb,"[""a,b""]"\nc,[]\n', "--list-columns", [["dill", "mint"], ["a,b"], []]),
        (':ID,x:string[]\na,"[dill, mint]"\n', "--list-columns", [["dill", "mint"]]),
        ('id,x\na,"[\'it\', ""it\'s""]"\n', "--list-columns", [["it", "it's"]]),
        (':ID,x\na,"[1, 2]"\n', "--list-columns", [[1, 2]]),
        ('id,x\n1,"""To be"""\n', "--text-columns", ['"To be"']),
    ],
)
def test_advice_leads_to_the_values(text, flag, expected, read):
    graph = read({}, "g", **advice(read, {"g/nodes.csv": text}, flag))
    assert [found.get("x") for _, found in nodes_of(graph).values()] == expected


def test_advice_on_labels_and_captions(read):
    options = advice(read, {"g/nodes.csv": "Id,Label\n1,Cook\n2,Dish\n"}, "--label-column")
    assert [labels for labels, _ in nodes_of(read({}, "g", **options)).values()] == [["Cook"], ["Dish"]]
    options = advice(read, {"g/nodes.csv": "id,label\n1,Ada\n2,Bo\n3,Cy\n"}, "--label-column")
    assert nodes_of(read({}, "g", **options))["2"] == ([], {"id": 2, "label": "Bo"})


def test_advice_on_a_large_archive(read, write):
    write({"g/README.md": ""})
    with zipfile.ZipFile("g/all.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("nodes.csv", PEOPLE)
        archive.writestr("picture.png", bytes(65 << 20))
    assert list(nodes_of(read({}, "g", **advice(read, {}, "--unpack-limit")))) == ["p1", "p2"]
