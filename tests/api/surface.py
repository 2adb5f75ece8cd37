"""Lists what a user of the installed gramsim can rely on, one fact a line: `python -m tests.api.surface`.

Each release_*.txt holds the lines that its commit added, so this module uses only what the last release had.
"""

import dataclasses
import inspect
import io
import json
import re
import subprocess
import sys
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

import neo4j
import pyarrow as pa
import rdflib
import typer

import gramsim
from gramsim.adapters.cli.app import app
from gramsim.adapters.cli.main import run

EXAMPLES = Path(__file__).parents[2] / "examples"
PATTERN = "(p:Person)-[:LIKES]->(m:Post)"
CYPHER = """MATCH path = (p:Person {name: 'Ada'})-[k:KNOWS]->()
RETURN p, k, path, p.name AS text, p.age AS number, p.age / 2.0 AS float, p.age > 1 AS truth, p.joined AS day,
p.languages AS list, {a: 1} AS map, null AS nothing, duration('P1D') AS span, point({x: 1, y: 2}) AS place LIMIT 1"""
SPARQL = "SELECT ?who ?name (1 AS ?number) { ?who :name ?name } ORDER BY ?name"


def surface(folder):
    """The facts. `folder` is for scratch files."""
    social, library = folder / "social.gram", folder / "library.gram"
    with gramsim.build(EXAMPLES / "social", social) as graph, gramsim.build(EXAMPLES / "library.ttl", library) as rdf:
        facts = [*_names(), *_build_options(), *_results(graph, rdf), *_commands(), *_outputs(social, library, folder)]
    return list(dict.fromkeys([*facts, *_server(library)]))


def _names():
    spark = import_module("gramsim.adapters.spark.snapshot").SparkSnapshot
    store = rdflib.plugin.get("gramsim", rdflib.store.Store)
    public = {name: getattr(gramsim, name) for name in gramsim.__all__}
    for name, value in (public | {"Spark's snapshot": spark, "the rdflib store": store}).items():
        yield f"{name} exists"
        if not inspect.isclass(value):
            yield from _arguments(name, value)
        elif issubclass(value, BaseException):
            bases = [base.__name__ for base in value.__mro__[1:-1]]
            yield from (f"{name} is a {base}" for base in bases if base != "BaseException")
            yield from (f"{name} has {key}" for key in vars(value("reason")))
        else:
            yield from _members(name, value)


def _members(name, kind):
    if dataclasses.is_dataclass(kind):
        yield from (f"{name} has {field.name}" for field in dataclasses.fields(kind))
    own = {key for base in kind.__mro__ if base.__module__.startswith("gramsim") for key in vars(base)}
    for key in sorted(own):
        if not key.startswith("_") or key in ("__enter__", "__bool__", "__len__", "_repr_html_"):
            yield f"{name} has {key}"
            if inspect.isfunction(getattr(kind, key)) and not key.startswith("_"):
                yield from _arguments(f"{name}.{key}", getattr(kind, key))


def _arguments(name, function):
    parameters = [
        parameter for parameter in inspect.signature(function).parameters.values() if parameter.name != "self"
    ]
    for place, parameter in enumerate(parameters, 1):
        if parameter.kind is parameter.VAR_KEYWORD:
            yield f"{name} takes further keywords"
            continue
        yield f"{name} takes {parameter.name}" + (f" in place {place}" * (parameter.kind is not parameter.KEYWORD_ONLY))
        if parameter.default is not parameter.empty:
            yield f"{name} defaults to {parameter.name}={parameter.default!r}"


def _build_options():
    options = import_module("gramsim.loaders.base.options").LoadOptions
    yield from (f"build takes {field.name}" for field in dataclasses.fields(options))


def _results(graph, rdf):
    matches, explanation = graph.match(PATTERN), graph.explain(PATTERN)
    records = {"a step": explanation.steps, "a variable": explanation.variables, "a link": graph.info().links}
    for name, (record, *_) in records.items():
        keys = getattr(record, "_fields", None) or [field.name for field in dataclasses.fields(record)]
        yield from (f"{name} of a report has {key}" for key in keys)
    tables = {
        "Matches.ids": pa.table({"ids": matches.ids("p")}),
        "Matches.nodes": matches.nodes("p"),
        "Cypher": graph.query(CYPHER),
        "SPARQL": rdf.query(SPARQL),
        "SPARQL with terms": rdf.query(SPARQL, terms=True),
        "CONSTRUCT": rdf.query("CONSTRUCT WHERE { ?who :name ?name }"),
        "ASK": rdf.query("ASK { ?who :name ?name }"),
    }
    for name, table in tables.items():
        yield from (f"{name} gives {line}" for field in table.schema for line in _leaves(field.name, field.type))


def _leaves(name, kind):
    if pa.types.is_struct(kind):
        return [line for field in kind for line in _leaves(f"{name}.{field.name}", field.type)]
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return _leaves(f"{name}[]", kind.value_type)
    return [f"{name}: {kind}"]


def _commands():
    program = typer.main.get_command(app)
    for name, command in {"gramsim": program, **{f"gramsim {n}": c for n, c in program.commands.items()}}.items():
        yield f"{name} exists"
        arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
        yield from (f"{name} takes {argument.name} in place {place}" for place, argument in enumerate(arguments, 1))
        for option in (parameter for parameter in command.params if parameter not in arguments):
            for flag in [*option.opts, *option.secondary_opts]:
                yield f"{name} takes {flag}" + " VALUE" * (not option.is_flag) + " repeatedly" * option.multiple
            yield from (f"{name} takes {option.opts[0]} {choice}" for choice in getattr(option.type, "choices", ()))


def _outputs(social, library, folder):
    def call(*arguments):
        printed = folder / "printed"
        with printed.open("w") as file, redirect_stdout(file), redirect_stderr(io.StringIO()):
            status = run([str(argument) for argument in arguments])
        return status, printed.read_text()

    cases = {
        "--help": ["--help"],
        "--version": ["--version"],
        "a sound store": ["verify", social],
        "a match": ["match", social, PATTERN],
        "no match": ["match", social, "(p:Person {name: 'nobody'})"],
        "no command": [],
        "an unknown command": ["frobnicate"],
        "an unknown flag": ["info", social, "--frobnicate"],
        "a missing argument": ["match"],
        "a password as a flag": ["build", EXAMPLES / "social", "-o", folder / "x", "--password", "x"],
        "a missing store": ["info", folder / "absent"],
        "a missing source": ["build", folder / "absent.csv", "-o", folder / "x"],
        "a syntax error": ["query", social, "MATCH (n RETURN n"],
        "a refused query": ["query", social, "MATCH (n) DELETE n"],
        "a missing parameter": ["query", social, "RETURN $x"],
        "an error while a query runs": ["query", social, "RETURN 1 / 0"],
    }
    yield from (f"{name} exits with {call(*arguments)[0]}" for name, arguments in cases.items())
    failures = import_module("gramsim.adapters.cli.failures")
    with redirect_stderr(io.StringIO()):
        statuses = [failures.report_failure(error) for error in (KeyboardInterrupt(), failures.Terminated(15))]
    yield from (f"{name} exits with {status}" for name, status in zip(("Ctrl-C", "SIGTERM"), statuses, strict=True))
    for name, arguments in {"Cypher": [social, CYPHER], "SPARQL": [library, SPARQL + " LIMIT 1"]}.items():
        for format in ("csv", "json", "jsonl"):
            yield f"{name} as {format} prints {json.dumps(call('query', *arguments, '--format', format)[1])}"


def _server(library):
    program = [sys.executable, "-c", "from gramsim.adapters.cli.main import main; main()"]
    command = [*program, "serve", library, "--bolt", "0", "--http", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            ports = {}
            for line in process.stderr:
                ports.update(re.findall(r"(neo4j|bolt|http)://127\.0\.0\.1:(\d+)", line))
                if len(ports) > 1:
                    break
            yield from _bolt(ports.get("neo4j") or ports["bolt"])
            yield from _http(ports["http"])
        finally:
            process.terminate()
    yield f"the server exits on SIGTERM with {process.returncode}"


def _bolt(port):
    with neo4j.GraphDatabase.driver(f"neo4j://127.0.0.1:{port}", telemetry_disabled=True) as driver:
        summary = driver.execute_query("MATCH (n) RETURN count(n)").summary
        yield f"a summary says {summary.metadata['gramsim']['answered_by']}"
        (status,) = driver.execute_query("CALL gramsim.status()").records
    yield from (f"the status has {key}" for key in status.keys())  # noqa: SIM118 (a record iterates over its values)
    yield from (f"the status of a shape has {key}" for key in status["queries"][0])


def _http(port):
    def fetch(path, data=None, **headers):
        request = Request(f"http://127.0.0.1:{port}{path}", data and data.encode(), headers)
        try:
            with build_opener(ProxyHandler({})).open(request, timeout=120) as response:
                return response.status, response.headers.get_content_type(), response.read().decode()
        except HTTPError as error:
            return error.code, "", ""

    select, construct = (urlencode({"query": text}) for text in (SPARQL, "CONSTRUCT WHERE { ?who :name ?name }"))
    results = ["*/*", "application/sparql-results+xml", "text/csv", "text/tab-separated-values", "image/png"]
    for name, query, accepted in [
        *(("SELECT", select, accepted) for accepted in results),
        *(("CONSTRUCT", construct, accepted) for accepted in ("*/*", "application/n-triples", "application/rdf+xml")),
        ("a syntax error", "query=SELECT", "*/*"),
    ]:
        yield f"GET /sparql of {name} for {accepted} gives {fetch(f'/sparql?{query}', Accept=accepted)[:2]}"
    for media_type, body in [("application/x-www-form-urlencoded", select), ("application/sparql-query", SPARQL)]:
        yield f"POST /sparql of {media_type} gives {fetch('/sparql', body, **{'Content-Type': media_type})[0]}"
    yield f"an unknown route gives {fetch('/absent')[0]}"
    health = json.loads(fetch("/health")[2])
    yield f"/health says {health['status']}"
    yield from (f"/health has {key}" for key in health)
    for line in fetch("/metrics")[2].splitlines():
        if line.startswith("# TYPE "):
            yield "the metric {} is a {}".format(*line.split()[2:])
        elif "{" in line and not line.startswith("#"):
            yield f"the metric {line.partition('{')[0]} has the labels {re.findall(r'([a-z_]+)=', line)}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print("\n".join(surface(Path(scratch))))
