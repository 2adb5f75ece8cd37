import csv
import dataclasses
import io
import json
import os
import time

import pyarrow.parquet as pq
import pytest
import typer

from gramsim import GramsimError, SourceError
from gramsim.adapters.cli import session, status
from gramsim.adapters.cli.app import app
from gramsim.grammar_engine.base import progress
from gramsim.loaders.base.options import LoadOptions
from tests.support.command_fixtures import EXAMPLES
from tests.support.graphs import make_graph

COMMANDS = typer.main.get_command(app).commands
MODERATORS = "(p:Moderator)-[:LIVES_IN]->(c)"


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_every_help_has_an_example(cli, name):
    outcome = cli(*name.split(), "--help")
    assert outcome.status == 0
    assert f"gramsim {name}" in outcome.out.partition("Example")[2]


def test_build_has_a_flag_for_every_loader_option():
    flags = {flag for parameter in COMMANDS["build"].params for flag in parameter.opts}
    wanted = {"--" + option.name.replace("_", "-") for option in dataclasses.fields(LoadOptions)}
    assert wanted - flags == {"--password"}


def test_match_json_has_the_documented_shape(cli, social):
    answer = json.loads(cli("match", social, MODERATORS, "--format", "json").out)
    nodes = {name: sorted(ids) for name, ids in answer.pop("nodes").items()}
    assert nodes == {"p": ["ada", "gloria"], "c": ["lima", "vienna"]}
    assert answer == {"semantics": "exact", "exact": True, "counts": {"p": 2, "c": 2}}
    assert json.loads(cli("match", social, MODERATORS, "--format", "json", "--count").out) == answer


def test_match_lists_the_same_nodes_in_every_row_format(cli, social, tmp_path):
    for suffix in ("csv", "jsonl", "parquet"):
        assert cli("match", social, MODERATORS, "-o", tmp_path / f"m.{suffix}") == (0, "", "")
    rows = pq.read_table(tmp_path / "m.parquet").to_pylist()
    assert {"variable": "c", "id": "lima", "space": "City"} in rows
    assert len(rows) == 4
    assert rows == list(csv.DictReader(io.StringIO((tmp_path / "m.csv").read_text())))
    assert rows == list(map(json.loads, (tmp_path / "m.jsonl").read_text().splitlines()))


@pytest.mark.parametrize("format", ["table", "json", "jsonl", "csv", "parquet"])
@pytest.mark.parametrize("listing", [[], ["--count"], ["--suffixes"]])
def test_no_match_is_success(cli, social, tmp_path, format, listing):
    outcome = cli("match", social, "(p:Persn)", *listing, "--format", format, "-o", tmp_path / "out")
    assert outcome.status == 0
    assert outcome.err.startswith("warning: ")
    assert "Person" in outcome.err
    assert (tmp_path / "out").exists()


def test_a_superset_is_never_shown_as_exact(cli, social):
    arguments = ("match", social, "(a)-[:KNOWS]->(b)-[:KNOWS]->(a)", "--semantics", "dual")
    assert "may hold nodes that are in no match" in cli(*arguments).out
    assert "may hold nodes that are in no match" in cli(*arguments, "--format", "csv").err
    assert json.loads(cli(*arguments, "--format", "json").out)["exact"] is False


def test_sparql_result_formats(cli, library):
    query = "SELECT ?t ?place { :lateTide :title ?t . :otto :address ?place }"
    (row,) = json.loads(cli("query", library, query, "--format", "sparql-json").out)["results"]["bindings"]
    assert row["t"] == {"type": "literal", "value": "Late Tide", "xml:lang": "en"}
    expected = f"t,place\r\nLate Tide,_:{row['place']['value']}\r\n"
    assert cli("query", library, query, "--format", "sparql-csv").out == expected
    assert json.loads(cli("query", library, "ASK { ?s :year 1994 }", "--format", "sparql-json").out)["boolean"] is True


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_query_files_as_people_save_them(cli, social, tmp_path, monkeypatch, encoding):
    data = "// café\r\nRETURN 'é\r\n' + $s AS x;\r\n".encode(encoding)
    (tmp_path / "q").write_bytes(data)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))
    options = ["--param", 's="=1"', "--format", "json", *["--encoding", encoding] * (encoding == "cp1252")]
    for text in (f"@{tmp_path / 'q'}", "-"):
        assert json.loads(cli("query", social, text, *options).out) == [{"x": "é\n=1"}]


@pytest.mark.parametrize(
    ("arguments", "exit_status", "message"),
    [
        (["mach"], 2, "No such command"),
        (["match", "STORE"], 2, "Missing argument"),
        (["match", "STORE", " "], 2, "empty"),
        (["match", "STORE", "(p)", "--semantics", "strong"], 2, "--semantics"),
        (["match", "STORE", "(p)", "--count", "--suffixes"], 2, "do not go together"),
        (["match", "STORE", "(p)", "--param", "n=Mozart"], 2, "needs quotes"),
        (["match", "STORE", "(p)", "-o", "out.xlsx"], 2, "--format"),
        (["match", "STORE", "(p)", "--raw"], 2, "only to CSV"),
        (["query", "STORE", "RETURN 1", "--format", "sparql-json"], 2, "only to SPARQL"),
        (["build", "-o", "new.gram"], 2, "name a source"),
        (["build", "x.csv", "-o", "new.gram", "--password", "hunter2"], 2, "NEO4J_PASSWORD"),
        (["info", "STORE", "bolt://me:hunter2 @/x@host"], 2, "bolt://me:***@host"),
        (["verify", "bolt://me:hunter2@host"], 2, "bolt:// names a database, not a store"),
        (["build", "absent.csv", "-o", "new.gram"], 1, "absent.csv"),
        (["draw", "STORE", "(a)-->(b) WHERE a.age + b.age > 70"], 1, "`draw` takes one pattern"),
        (["match", "absent.gram", "(p)"], 1, "no store at absent.gram"),
        (["match", "STORE", "@absent.cypher"], 1, "absent.cypher"),
        (["match", "STORE", "(p)", "-o", "absent/out.csv"], 1, "absent/out.csv"),
        (["query", "STORE", "MATCH (a)-[*]-(b)-[*]-(c) RETURN count(*)", "--timeout", "0.05"], 1, "timed out"),
    ],
)
def test_a_failure_is_one_line(cli, social, tmp_path, monkeypatch, arguments, exit_status, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("NEO4J_URI", raising=False)
    outcome = cli(*[social if argument == "STORE" else argument for argument in arguments])
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (exit_status, "", 3 if "^" in outcome.err else 1)
    assert message in outcome.err
    assert "hunter2" not in outcome.err
    assert os.listdir() == []


def test_a_syntax_error_shows_a_caret(cli, social):
    outcome = cli("match", social, "(p:Person)-[:LIKES->(m)")
    first, shown, caret = outcome.err.splitlines()
    assert (outcome.status, shown[caret.index("^")]) == (1, "-")
    assert first.startswith("error: line 1, column 19")


@pytest.mark.parametrize(("fault", "exit_status"), [(KeyboardInterrupt, 130), (MemoryError, 1), (ZeroDivisionError, 1)])
def test_a_query_that_stops_part_way_leaves_the_old_file(cli, social, tmp_path, monkeypatch, fault, exit_status):
    def failing(snapshot, *arguments, **options):
        yield snapshot.query("RETURN 1 AS n")
        raise fault

    monkeypatch.setattr("gramsim.Snapshot.batches", failing)
    (tmp_path / "out.csv").write_text("old")
    outcome = cli("query", social, "RETURN 1", "-o", tmp_path / "out.csv")
    assert (outcome.status, outcome.err.count("\n")) == (exit_status, 1)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"out.csv": "old"}


def test_output_to_an_open_descriptor_keeps_its_file(cli, social, tmp_path):
    with open(tmp_path / "log", "a") as log:
        print("before", file=log, flush=True)
        assert cli("query", social, "RETURN 1 AS n", "--format", "csv", "-o", f"/dev/fd/{log.fileno()}").status == 0
        print("after", file=log)
    assert (tmp_path / "log").read_text() == "before\nn\n1\nafter\n"


def test_data_cannot_steer_the_terminal(cli, stored):
    text = "\x1b[31m[red]\x9b"
    store = stored(make_graph({f"{text}{i}": ([text], {text: text}) for i in (0, 1)}, [(f"{text}0", text, f"{text}1")]))
    for command, *rest in (
        ["info"],
        ["info", "--grammar"],
        ["match", "(n)"],
        ["match", "(n)", "--suffixes"],
        ["match", "(n:`[31m[red]`)"],
        ["query", "MATCH (n) RETURN n"],
        ["query", f"RETURN `{text}`"],
    ):
        _, out, err = cli(command, store, *rest)
        assert "[red]" in out + err
        assert not {"\x1b", "\x9b"} & set(out + err)


def test_build_export_and_build_again(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    people, knows = EXAMPLES / "social" / "people.csv", EXAMPLES / "social" / "knows.csv"
    built = cli("build", "--nodes", f"Member={people}", "--relationships", knows, "-o", "a.gram", "--no-compress")
    assert built.out.startswith("Built a.gram: 8 nodes, 10 edges in 10 runs, 0 rules")
    assert cli("refresh", "a.gram").out == "a.gram is up to date.\n"
    assert cli("export", "a.gram", "-o", "out", "--format", "parquet").status == 0
    assert cli("build", "out", "-o", "b.gram").status == 0
    info = json.loads(cli("info", "b.gram", "--format", "json").out)
    assert info.keys() >= {"nodes", "edges", "rules", "runs", "bytes", "format_version"}
    assert (info["labels"]["Member"], info["edges"]) == (8, 10)


def test_write_reports_a_dry_run_and_then_writes(cli, library, tmp_path):
    arguments = (
        "write",
        library,
        "INSERT { ?r :reads ?a } WHERE { ?r :borrowed/:author ?a }",
        "--to",
        tmp_path / "n.nt",
    )
    assert "Dry run" in cli(*arguments, "--dry-run").out
    assert not (tmp_path / "n.nt").exists()
    assert json.loads(cli(*arguments, "--format", "json").out)["written"] == 5
    assert len((tmp_path / "n.nt").read_text().splitlines()) == 5


@pytest.mark.parametrize("on_terminal", [False, True])
def test_long_work_shows_progress(capfd, monkeypatch, on_terminal):
    for name in ("_BAR_AFTER_SECONDS", "_LOG_AFTER_SECONDS", "_LOG_EVERY_SECONDS"):
        monkeypatch.setattr(status, name, 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: on_terminal)
    monkeypatch.setenv("TERM", "xterm")
    shown = ""
    with status.showing_status(), progress.task("Reading [b]x", 4) as advance:
        advance(1)
        for _ in range(600):
            if "25%" in (shown := shown + capfd.readouterr().err):
                break
            time.sleep(0.05)
    assert "Reading [b]x" in shown
    assert "25%" in shown


def test_compilation_is_announced_once(capfd):
    import numba

    with status.showing_status():
        assert numba.njit(lambda: 1)() + numba.njit(lambda: 2)() == 3
    assert capfd.readouterr().err.count("Compiling kernels") == 1


def test_the_password_is_asked_for_only_after_a_refusal_on_a_terminal(monkeypatch):
    from neo4j.exceptions import AuthError

    def log_in(password):
        if password != "typed":
            raise SourceError("refused") from AuthError()
        return "in"

    monkeypatch.delenv("NEO4J_PASSWORD", raising=False)
    monkeypatch.setattr("getpass.getpass", lambda prompt: "typed")
    monkeypatch.setattr(session, "_can_ask", lambda: False)
    with pytest.raises(GramsimError, match="refused"):
        session.with_login(log_in)
    monkeypatch.setattr(session, "_can_ask", lambda: True)
    assert session.with_login(log_in) == "in"
