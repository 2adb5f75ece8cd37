"""The arguments that several commands share, and how their text is read."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from ...grammar_engine.base.errors import SourceError, UsageError
from ...grammar_engine.base.memory import limit_memory

_FROM_FILE = "@FILE reads it from a file, and - from standard input."

Store = Annotated[str, typer.Argument(metavar="STORE", help="The folder that `build` wrote.")]
PatternText = Annotated[
    str,
    typer.Argument(metavar="PATTERN", help=f"A Cypher pattern, MATCH ... WHERE ..., or SPARQL. {_FROM_FILE}"),
]
QueryText = Annotated[str, typer.Argument(metavar="QUERY", help=f"Cypher or SPARQL. {_FROM_FILE}")]
StatementText = Annotated[
    str,
    typer.Argument(metavar="STATEMENT", help=f"Cypher SET, REMOVE, MERGE or DELETE, or a SPARQL update. {_FROM_FILE}"),
]


def option(help: str, metavar: str | None = None, *names: str) -> Any:
    """An option whose help says all there is to say about its default."""
    return typer.Option(*names, help=help, metavar=metavar, show_default=False)


def switch(name: str, help: str) -> Any:
    """An option without a value, and without a --no- twin."""
    return typer.Option(name, help=help)


Params = Annotated[
    list[str] | None,
    option("Fill $NAME; may be repeated. NAME=@FILE gives a Parquet or CSV file's rows.", "NAME=JSON", "--param"),
]
SemanticsChoice = Annotated[
    Literal["exact", "dual", "simulation"],
    typer.Option(help="exact: nodes in a real match. dual and simulation: supersets, found without a search."),
]
Timeout = Annotated[float | None, option("Stop matching after this long.", "SECONDS")]
Memory = Annotated[
    str | None,
    typer.Option(
        help="The most that queries may take together, such as 2G. Default: a quarter of the machine's.",
        metavar="SIZE",
        show_default=False,
        callback=limit_memory,  # so a command only has to list the option
    ),
]
TextEncoding = Annotated[str | None, option("Of the query's file, if it is neither UTF-8 nor UTF-16.", "NAME")]
Output = Annotated[str | None, option("Write to this file, whole or not at all.", "FILE", "-o", "--output")]
Raw = Annotated[bool, switch("--raw", "In CSV, put no ' before text that a spreadsheet would run as a formula.")]
_FORMAT = option("Default: by the suffix of -o, else table.")
PlainFormat = Annotated[Literal["table", "json", "jsonl", "csv", "parquet"] | None, _FORMAT]
RowFormatName = Literal[
    "table", "json", "jsonl", "csv", "parquet", "sparql-json", "sparql-csv", "sparql-tsv", "sparql-xml"
]
RowFormat = Annotated[Literal[RowFormatName, "nt", "nq", "ttl", "trig", "rdf", "jsonld"] | None, _FORMAT]
ReportFormatName = Literal["table", "json"]
ReportFormat = Annotated[ReportFormatName | None, _FORMAT]
FailIf = Annotated[
    Literal["any", "none"] | None, option("Exit with status 3 if there is any result, or if there is none.")
]
Warnings = Annotated[
    Literal["show", "error"], typer.Option(help="error: a warning is a failure, before anything is written.")
]
Database = Annotated[str | None, option("Neo4j: the database. Default: NEO4J_DATABASE, else the user's own.", "NAME")]
Username = Annotated[
    str | None, option("Default: NEO4J_USERNAME. The password is NEO4J_PASSWORD, or is asked for.", "NAME")
]
Keys = Annotated[
    list[str] | None,
    option("Neo4j: what identifies a node: property, Label.property or Label.a+b.", "KEY", "--key", "--keys"),
]
SparkMaster = Annotated[str | None, option("Run on this Spark cluster, such as local[4].", "MASTER")]


def query_text(argument: str, encoding: str | None = None) -> str:
    """The text that an argument stands for: itself, a file's for `@file`, or standard input's for `-`."""
    if argument != "-" and not argument.startswith("@"):
        text = _checked(argument)
    else:
        from ...loaders.base.text import decode, read_text

        if argument == "-":
            text = decode(sys.stdin.buffer.read() if sys.stdin else b"", "standard input", encoding)
        else:
            text = read_text(Path(argument[1:]).expanduser(), encoding)
        # A line break inside a string must not depend on the system that saved the file.
        text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    if not text.strip():
        raise UsageError("the query is empty")
    return text


def parse_params(assignments: list[str] | None) -> dict[str, Any]:
    """The values of `name=JSON` assignments."""
    params = {}
    for assignment in assignments or ():
        name, equals, value = _checked(assignment).partition("=")
        name = name.strip().removeprefix("$")
        if not name or not equals:
            raise UsageError(f"a parameter is NAME=JSON, as in n=3, not {assignment}")
        if name in params:
            raise UsageError(f"the parameter {name} is given twice")
        if value.startswith("@"):
            params[name] = _rows_in(Path(value[1:]).expanduser())
            continue
        try:
            params[name] = json.loads(value)
        except (ValueError, RecursionError):
            raise UsageError(f"the value of {name} is not JSON; text needs quotes, as in '{name}=\"text\"'") from None
    return params


def _rows_in(path: Path) -> Any:
    import pyarrow as pa
    from pyarrow import csv, parquet

    readers = {".csv": csv.read_csv, ".parquet": parquet.ParquetFile}
    if path.suffix.lower() not in readers:
        raise UsageError(f"a parameter's rows come from a .parquet or a .csv file, not from {path}")
    try:
        with open(path, "rb") as file:
            rows = readers[path.suffix.lower()](file)
            return rows if isinstance(rows, pa.Table) else rows.read()
    except pa.ArrowInvalid as error:
        raise SourceError(f"cannot be read: {error}", str(path)) from None


def _checked(argument: str) -> str:
    try:
        argument.encode()
    except UnicodeEncodeError:
        raise UsageError("an argument is not valid UTF-8; put the query in a file and name its --encoding") from None
    return argument
