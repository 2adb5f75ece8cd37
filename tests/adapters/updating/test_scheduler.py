"""What a nightly job asks: what is new, and whether to raise an alarm."""

import gzip
import json
from pathlib import Path

import pyoxigraph as ox
import pytest

import gramsim

HEAD = {"n": ":ID,:LABEL,v:int,l:int[]\n", "e": ":START_ID,:END_ID,:TYPE,w:int\n"}
OLD = {"n": "1,A,1,1;2\n2,A,2,1\n3,B,,\n4,B,4,\n", "e": "1,2,R,1\n1,2,R,2\n1,2,R,2\n2,3,S,\n3,4,S,\n"}
NEW = {"n": "5,A,,\n3,B;C,3,\n2,A,,1\n1,A,1,1;3\n", "e": "1,2,R,2\n1,2,R,9\n2,3,S,\n5,3,S,\n"}
CONSTRUCT = "CONSTRUCT { ?o <urn:of> ?s . ?s ?p ?o } WHERE { ?s ?p ?o }"


@pytest.fixture
def days(write):
    for name, rows in ("old", OLD), ("new", NEW):
        write({f"{name}/{file}.csv": HEAD[file] + rows[file] for file in HEAD})
        gramsim.build(name, f"{name}.gram")


def test_diff_counts(days, cli):
    def counts(added, removed, changed):
        return {"added": added, "removed": removed, "changed": changed}

    assert json.loads(cli("diff", "old.gram", "new.gram", "--format", "json").out) == {
        "nodes": counts(1, 1, 3),
        "edges": counts(1, 2, 1),
        "labels": {"A": counts(1, 0, 2), "B": counts(0, 1, 1), "C": counts(1, 0, 0)},
        "types": {"R": counts(0, 1, 1), "S": counts(1, 1, 0)},
        "node_properties": {"l": counts(0, 0, 1), "v": counts(1, 1, 0)},
        "edge_properties": {"w": counts(0, 0, 1)},
    }
    assert [cli("diff", "old.gram", new, "--fail-if", "any").status for new in ("old.gram", "new.gram")] == [0, 3]


def test_diff_lists(days, cli):
    lines = cli("diff", "old.gram", "new.gram", "--list", "--format", "csv").out.splitlines()
    assert lines[:7] == [
        "change,what,id,labels,source,type,target,key,old,new",
        "added,node,5,A,,,,,,",
        "removed,node,4,B,,,,,,",
        "changed,labels,3,B:C,,,,,B,B:C",
        'changed,node property,1,A,,,,l,"[1, 2]","[1, 3]"',
        "added,node property,3,B:C,,,,v,,3",
        "removed,node property,2,A,,,,v,2,",
    ]
    assert len(lines) == 11 and "added,edge,,,5,S,3,,," in lines and lines[-1].endswith(",9")


def test_match_since(days, cli):
    found = cli("match", "new.gram", "(a)-[:S]->(b:B)", "--since", "old.gram", "--format", "json", "--fail-if", "any")
    assert (found.status, json.loads(found.out)["nodes"]) == (3, {"a": ["5"], "b": []})
    assert cli("match", "new.gram", "(c:C)", "--since", "old.gram", "--warnings", "error").status == 0
    with gramsim.open("new.gram") as new:
        assert not new.match("(a:A)", since=new) and new.match("(a:A)")


@pytest.mark.parametrize(
    ("command", "text", "has_any"),
    [("match", "?s ?p ?o", True), ("match", "?s ?s ?s", False), ("query", "ASK { ?s ?s ?s }", False)]
    + [("query", "ASK { ?s ?p ?o }", True), ("query", "MATCH (n) RETURN 1 LIMIT 0", False)],
)
def test_fail_if(command, text, has_any, library, cli, tmp_path):
    statuses = [
        cli(command, library, text, "--fail-if", word, "-o", tmp_path / word).status for word in ("any", "none")
    ]
    assert statuses == ([3, 0] if has_any else [0, 3])
    assert (tmp_path / "any").read_text() == (tmp_path / "none").read_text() != ""


def test_a_warning_fails_before_anything_is_written(days, cli):
    for command, text, *rest in (
        ("match", "(n:Aa)", "-o", "out.csv"),
        ("query", "MATCH (n:Aa) RETURN n.v", "-o", "out.csv"),
        ("write", "MATCH (n:A|Aa) SET n:X", "--to", "out.gram"),
    ):
        outcome = cli(command, "old.gram", text, *rest, "--warnings", "error")
        assert (outcome.status, outcome.out, list(Path().glob("out.*"))) == (1, "", [])
        assert outcome.err.startswith("error: ") and "Aa" in outcome.err and "--warnings error" in outcome.err


@pytest.mark.parametrize("command", [("refresh", "old.gram"), ("build", "old", "-o", "old.gram")])
def test_a_file_that_arrives_nearly_empty(command, days, write, cli):
    write({"old/e.csv": HEAD["e"] + "1,2,R,1\n"})
    assert cli(*command, "--warnings", "error").status == 1
    assert gramsim.open("old.gram").info().edges == 5
    assert cli(*command).err == "warning: the type R shrinks from 3 to 1 edge; the type S vanishes (it had 2 edges)\n"
    assert cli("build", "new", "-o", "old.gram").err == ""  # another source is another graph


def test_the_commands_that_change_a_store(days, write, cli):
    write({"e.csv": HEAD["e"] + "4,1,S,\n", "gone.csv": "id\n2\n", "scores.csv": "v,score\n4,0.5\n"})
    assert "already taken" not in cli("update", "old.gram", "e.csv", "--delimiter", ",").out
    assert "e.csv was already taken" in cli("update", "old.gram", "e.csv", "--warnings", "error").out
    report = json.loads(cli("update", "old.gram", "--delete", "A=gone.csv", "-o", "b.gram", "--format", "json").out)
    assert (report["nodes_removed"], report["edges_removed"]) == (1, 4)
    statement = "UNWIND $rows AS row MATCH (n {v: row.v}) SET n.score = row.score"
    assert cli("write", "b.gram", statement, "--param", "rows=@scores.csv", "--in-place").status == 0
    assert cli("query", "b.gram", "MATCH (n) RETURN sum(n.score) AS s", "--format", "csv").out.split() == ["s", "0.5"]
    assert cli("refresh", "b.gram").status == 1


@pytest.mark.parametrize("name", ["x.nt", "x.nq", "x.ttl", "x.trig", "x.rdf", "x.jsonld", "x.ttl.gz", "x.nt.zst"])
def test_construct_as_rdf(name, library, cli, tmp_path):
    (tmp_path / name).write_text("what was there")
    assert cli("query", library, CONSTRUCT, "-o", tmp_path / name) == (0, "", "")
    with gramsim.open(library) as snapshot, gramsim.build(tmp_path / name, tmp_path / "x.gram") as again:
        assert again.info().edges == snapshot.query(CONSTRUCT).num_rows > snapshot.info().edges
        snapshot.export(tmp_path / "y.nt.gz", query=CONSTRUCT)
        text = gzip.decompress((tmp_path / "y.nt.gz").read_bytes())
        assert len(list(ox.parse(text, ox.RdfFormat.N_TRIPLES))) == again.info().edges


def test_only_triples_are_rdf(library, cli, tmp_path):
    outcome = cli("query", library, "SELECT * { ?s ?p ?o }", "-o", tmp_path / "x.ttl")
    assert outcome.status == 2 and "only CONSTRUCT and DESCRIBE" in outcome.err and not list(tmp_path.iterdir())
    assert cli("query", library, "CONSTRUCT { <a:a> <a:b> 'c' } {}", "--format", "nt").out == '<a:a> <a:b> "c" .\n'
