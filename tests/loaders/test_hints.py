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

SWITCHES = ("no_header", "short_rows", "unquoted_commas", "skip_bad_lines", "adjacency_list")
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
    if "kind_columns" in options:
        options["kind_columns"] = re.search(r"--kind-columns (\w+,\w+)", message)[1].split(",")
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
    "ids within a kind": (
        {"ties.csv": "a_id,relation,source,source_kind,target,target_kind\n0,eats,7,cat,7,fish\n1,sees,7,fish,8,cat\n"},
        "--kind-columns",
        ["cat:7 eats fish:7", "fish:7 sees cat:8"],
    ),
    "ids within a kind, in JSON": (
        {"ties.jsonl": '{"from": 7, "to": 7, "fromType": "cat", "toType": "fish", "type": "eats"}\n'},
        "--kind-columns",
        ["cat:7 eats fish:7"],
    ),
    "a table for each kind, as in Apache AGE": (
        {
            "Rivers.csv": "id,name\n1,Inn\n2,Po\n",
            "Town.csv": "id,name\n1,Turin\n",
            "passes.csv": "start_id,start_vertex_type,end_id,end_vertex_type\n2,River,1,Town\n",
        },
        "--kind-columns",
        ["Rivers:2 PASSES Town:1"],
    ),
    "one table for all kinds": (
        {"nodes.csv": "id,type\n1,cat\n1,fish\n", "edges.csv": "src,src_type,dst,dst_type\n1,cat,1,fish\n"},
        "--kind-columns",
        ["cat:1 RELATED fish:1"],
    ),
    "neighbours": (
        {"near.txt": "1 2 3\n2 3\n3 1\n4\n"},
        "--adjacency-list",
        ["1 RELATED 2", "1 RELATED 3", "2 RELATED 3", "3 RELATED 1"],
    ),
    "as many neighbours each": (
        {"near.txt": "5,6,7\n6,7,5\n7,5,6\n"},
        "--adjacency-list",
        [f"{one} RELATED {other}" for one in "567" for other in "567" if one != other],
    ),
    "neighbours by name": (
        {"near.txt": "ada bo cy di ed\nbo cy di ed\ncy di ed ada bo\n"},
        "--adjacency-list",
        [
            f"{line[0]} RELATED {other}"
            for line in map(str.split, ["ada bo cy di ed", "bo cy di ed", "cy ada bo di ed"])
            for other in line[1:]
        ],
    ),
    "JSON edges taken for nodes": (
        {
            "ports.jsonl": '{"id": 1}\n{"id": 2}\n',
            "trips.jsonl": '{"id": 70, "origin": 2, "destination": 1}\n',
        },
        "--source-column",
        ["2 RELATED 1"],
    ),
    "an end that no table lists": (
        {"books.csv": "bookId,title\n1,A\n2,B\n3,C\n", "loans.csv": "readerId,bookId\n1,2\n1,3\n2,3\n"},
        "--mapping",
        ["Reader:1 LOANS Book:2", "Reader:1 LOANS Book:3", "Reader:2 LOANS Book:3"],
    ),
    "a number that only happens to be an id": (
        {"cooks.csv": "cook_id\n1\n2\n", "dishes.csv": "dish_id,cook_id,oven_id\n1,2,1\n2,2,2\n"},
        "--mapping",
        ["Dish:1 HAS_COOK Cook:2", "Dish:2 HAS_COOK Cook:2"],
    ),
    "a name that the values belie": (
        {"cooks.csv": "cook_id\n1\n", "inns.csv": "inn_id\n1\n", "dishes.csv": "dish_id,cook_id,inn_id\n1,1,x9\n"},
        "--mapping",
        ["Dish:1 HAS_COOK Cook:1"],
    ),
    "files with no header": (
        {"piers.dat": "10,North\n11,South\n12,East\n", "boats.dat": "F7,10,11\nF8,11,12\n"},
        "--mapping",
        ["Piers:10 BOATS Piers:11", "Piers:11 BOATS Piers:12"],
    ),
    "files with no header and no number": (
        {"piers.dat": "NO,North\nSO,South\nEA,East\n", "boats.dat": "Swan,NO,SO\nGull,SO,EA\nTern,EA,NO\n"},
        "--mapping",
        ["Piers:EA BOATS Piers:NO", "Piers:NO BOATS Piers:SO", "Piers:SO BOATS Piers:EA"],
    ),
    "tables that call their id alike": (
        {
            "firms.csv": "entity_id,name\n1,A\n",
            "trusts.csv": "entity_id,name\n2,B\n",
            "owns.csv": "entity_id_a,entity_id_b\n1,2\n2,1\n",
        },
        "--mapping",
        ["1 OWNS 2", "2 OWNS 1"],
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


def test_advice_on_two_columns_that_number_different_things(read):
    columns = {"source_column": "user_id", "target_column": "song_id"}
    with pytest.warns(GramsimWarning, match="'user_id' and in 'song_id' became one node") as caught:
        read({"g/plays.csv": "user_id,song_id\n1,2\n2,2\n"}, "g", **columns)
    graph = read({}, "g", **options_in(str(caught[0].message), "--mapping"))
    assert labelled_edges(graph) == ["User:1 PLAYS Song:2", "User:2 PLAYS Song:2"]


def test_advice_on_a_mapped_file_with_no_header(read):
    mapping = {"nodes": [{"table": "piers.csv", "id": 1, "properties": []}]}
    with pytest.warns(GramsimWarning, match="looks like a row; if it is one, give --no-header"):
        read({"piers.csv": "10,North\n11,South\n"}, mapping=mapping)
    assert list(nodes_of(read({}, mapping=mapping, no_header=True))) == ["10", "11"]


@pytest.mark.parametrize(
    "files",
    [
        {"nodes.csv": PEOPLE, "edges.csv": "source,target\np1,x\np2,x\np1,p2\n"},
        {"nodes.csv": "id,name\na,b,c\nd,e,f\ng,h\n"},
        {"nodes.csv": "id,name\na,1\na,2\na,3\n"},
        {"g.json": '{"nodes": [{"id": "a"}], "edges": [{"source": ["a"], "target": ["a"]}]}'},
        {"g.json": '{"nodes": [{"id": "a"}], "edges": [{"one": "a", "other": "a"}]}'},
        {"g.jsonl": '{"type": "node", "id": "1"}\nnode 2\nnode 3\n'},
    ],
)
def test_skipping_is_not_advised_where_most_rows_are_bad(files, read):
    with pytest.raises(SourceError, match="most rows") as caught:
        read(files)
    assert "--skip-bad-lines" not in str(caught.value)
