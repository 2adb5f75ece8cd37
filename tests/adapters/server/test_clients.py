"""Clients in other languages, against a server alone and one in front of Neo4j.

GRAMSIM_TEST_CLIENTS=1 adds the Java driver, cypher-shell and langchain-neo4j, which are large downloads.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import gramsim
from tests.support.neo4j_server import find_java
from tests.support.serving import ENDLESS, serving

CLIENTS = Path(__file__).parent / "clients"
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gramsim-test-clients"
SUM = sum(i * i for i in range(3001))
UNKNOWN_LABEL = "Neo.ClientNotification.Statement.UnknownLabelWarning"
ADA = "MATCH (:Person {name: 'Ada'})-[:LIVES_IN]->(c) RETURN c.name AS city"
POM = """<project><modelVersion>4.0.0</modelVersion><groupId>gramsim</groupId><artifactId>clients</artifactId>
<version>1</version><dependencies><dependency><groupId>org.neo4j</groupId><artifactId>cypher-shell</artifactId>
<version>5.26.30</version></dependency></dependencies></project>"""
LANGCHAIN = """
import json, sys
from langchain_neo4j import Neo4jGraph
graph = Neo4jGraph(*sys.argv[1:4], enhanced_schema=True, driver_config={"telemetry_disabled": True})
print(json.dumps([graph.structured_schema["relationships"], graph.schema, graph.query(sys.argv[4])]))
"""

heavy = pytest.mark.skipif(not os.environ.get("GRAMSIM_TEST_CLIENTS"), reason="set GRAMSIM_TEST_CLIENTS=1")


class Served(NamedTuple):
    arguments: list[str]  # the URI, the user and the password
    after_write: str
    server: object


@pytest.fixture(params=["alone", "upstream"])
def served(request, social, monkeypatch):
    if request.param == "alone":
        monkeypatch.setenv("GRAMSIM_AUTH", "ada/a-password")
        store, auth, after_write = social, ("ada", "a-password"), "Neo.ClientError.Statement.AccessMode"
    else:
        db = request.getfixturevalue("db")
        gramsim.open(social).export(db.uri)
        store, auth, after_write = request.getfixturevalue("build")().path, db.auth, "ok"
    with serving(store, upstream=request.param == "upstream") as server:
        yield Served([server.uris[0], *auth], after_write, server)
        assert any(row["answered"] for row in server.service.statistics.shapes())


def output_of(*command, **options):
    done = subprocess.run(list(map(str, command)), stdin=subprocess.DEVNULL, capture_output=True, text=True, **options)
    assert done.returncode == 0, (done.stdout + done.stderr)[-3000:]
    return done.stdout


def installed(name, tool, install):
    """A folder in the user's cache, which `install` fills the first time."""
    folder = CACHE / name
    if not shutil.which(tool):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {tool}")
    if not (folder / "complete").exists():
        folder.mkdir(parents=True, exist_ok=True)
        install(folder)
        (folder / "complete").touch()
    return folder


def java(*arguments, **options):
    def install(folder):
        (folder / "pom.xml").write_text(POM)
        output_of("mvn", "--batch-mode", "--quiet", "dependency:copy-dependencies", "-DoutputDirectory=lib", cwd=folder)

    jars = installed("cypher-shell-5.26.30", "mvn", install) / "lib" / "*"
    return output_of(find_java(17), "-XX:TieredStopAtLevel=1", "-cp", jars, *arguments, **options)


def test_javascript(served):
    flags = ["--no-audit", "--no-fund", "--no-update-notifier", "--ignore-scripts"]
    folder = installed(
        "js-6.3.0", "npm", lambda to: output_of("npm", "install", "--prefix", to, *flags, "neo4j-driver@6.3.0")
    )
    environment = os.environ | {"NODE_PATH": str(folder / "node_modules")}
    assert json.loads(output_of("node", CLIENTS / "driver.js", *served.arguments, ENDLESS, env=environment)) == {
        "path": ["Ada", "LIVES_IN", ["City"], True],
        "values": ["2050-07-02T12:00:00.000000001+02:00[Europe/Paris]", "9007199254740993", "2", "1.5,,é"],
        "sum": SUM,
        "notifications": [UNKNOWN_LABEL],
        "syntax": "Neo.ClientError.Statement.SyntaxError",
        "timeout": "Neo.ClientError.Transaction.TransactionTimedOutClientConfiguration",
        "write": served.after_write,
    }


@heavy
def test_java(served):
    lines = java(CLIENTS / "UseDriver.java", *served.arguments).splitlines()
    assert lines == ["Ada [City]", "2050-07-02T12:00+02:00[Europe/Paris]", str(SUM), UNKNOWN_LABEL, served.after_write]


@heavy
def test_cypher_shell(served, social, tmp_path):
    script = (
        f":param n => 2\n:begin\n{ADA};\n:commit\nMATCH (p:Person {{name: 'Ada'}}) RETURN p, $n + 1;\nPROFILE {ADA};"
    )
    (tmp_path / "script.cypher").write_text(script)
    login = dict(zip(("NEO4J_URI", "NEO4J_USERNAME", "NEO4J_PASSWORD"), served.arguments, strict=True))
    flags = ["--format", "verbose", "--file", tmp_path / "script.cypher"]
    shown = java(f"-Duser.home={tmp_path}", "org.neo4j.shell.Main", *flags, env=os.environ | login)
    assert shown.count(gramsim.open(social).query(ADA)["city"][0].as_py()) >= 2
    assert "(:Moderator:Person {" in shown and "| 3 " in shown


@heavy
@pytest.mark.parametrize("served", ["alone"], indirect=True)  # an upstream's own APOC would describe its schema
def test_langchain(served, social):
    def install(folder):
        output_of(sys.executable, "-m", "venv", folder)
        output_of(folder / "bin" / "pip", "install", "--no-compile", "langchain-neo4j")

    python = installed("langchain", sys.executable, install) / "bin" / "python"
    links, schema, rows = json.loads(output_of(python, "-c", LANGCHAIN, *served.arguments, ADA))
    assert {"start": "Person", "type": "LIVES_IN", "end": "City"} in links and "`name`: STRING" in schema
    assert rows == gramsim.open(social).query(ADA).to_pylist()
