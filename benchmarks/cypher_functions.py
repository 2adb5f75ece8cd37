"""Times every Cypher function and operator over 200,000 rows, beside a Neo4j with APOC.

python -m benchmarks.cypher_functions [--rows N] [--only TEXT]
"""

import argparse
import json
import random
import tempfile
import tomllib
import warnings
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from neo4j.exceptions import Neo4jError

import gramsim
from benchmarks.harness import DETAILS, geometric_mean, markdown_table, save
from gramsim.grammar_engine.values import calendar as civil
from gramsim.grammar_engine.values.kinds import Date, Duration, LocalTime, Point
from gramsim.grammar_engine.values.text import format_value
from tests.support.neo4j_server import Neo4jServer

GROUPS: dict[str, list[str]] = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
_LETTERS = "abcdefghiklmnoprstu"
_TYPES = {"i": "long", "j": "long", "maybe": "long", "flag": "boolean", "at": "point", "span": "duration"}
_TYPES |= dict.fromkeys(["f", "latitude", "longitude"], "double") | {"day": "date", "other_day": "date"}
_TYPES |= {"moment": "datetime", "clock": "localtime", "numbers": "long[]", "others": "long[]"}
_TYPES |= {"words": "string[]", "vector": "double[]"}


def row_properties(rng: random.Random) -> dict[str, Any]:
    """Most values differ from row to row, so that nothing is gained by working once for each distinct one."""

    def word(most: int = 7) -> str:
        return "".join(rng.choices(_LETTERS, k=rng.randint(2, most)))

    number, day = rng.randrange(10**6), Date(rng.randrange(-20_000, 40_000))
    moment = civil.at_instant(rng.randrange(2**31), 10**6 * rng.randrange(1000), 0)
    span = Duration(rng.randrange(30), rng.randrange(60), rng.randrange(10**5), 0)
    return {
        "i": number,
        "j": rng.randint(1, 9),
        "f": rng.uniform(-100, 100),
        "flag": rng.random() < 0.5,
        "maybe": rng.choice([None, rng.randrange(90)]),
        "mixed": rng.choice([number, word()]),
        "s": f"{word()} {word()} {word()}",
        "t": f"{word()} {word()}",
        "word": word(3),
        "accented": f"{word()}é{word()}ö",
        "digits": str(number),
        "decimal": f"{number / 100}",
        "key": rng.choice(["s", "i", "f"]),
        "pattern": rng.choice(["a.*", ".*[bc]", ".* .{3} .*"]),
        "json": json.dumps({"a": number, "b": [word()]}),
        "numbers": [rng.randrange(10) for _ in range(rng.randint(1, 8))],
        "others": [rng.randrange(10) for _ in range(rng.randint(1, 8))],
        "words": [word() for _ in range(rng.randint(1, 4))],
        "vector": [rng.uniform(0.1, 1) for _ in range(4)],
        "latitude": rng.uniform(-90, 90),
        "longitude": rng.uniform(-180, 180),
        "at": Point(4326, rng.uniform(-180, 180), rng.uniform(-90, 90)),
        "other_day": Date(rng.randrange(40_000)),
        "clock": LocalTime(rng.randrange(86_400_000) * 10**6),
        "day": day,
        "moment": moment,
        "span": span,
        "day_text": format_value(day),
        "moment_text": format_value(moment),
        "span_text": format_value(span),
    }


def query_of(group: str, expression: str) -> str:
    """One row of answer, so that neither system's time is that of delivering rows."""
    has_edge = any(f"({name})" in expression for name in "rp")
    match = "MATCH p = (n:Row)-[r]->()" if has_edge else "MATCH (n:Row)"
    if group == "aggregates":
        return f"{match} RETURN {expression} AS answer"
    return f"{match} WITH {expression} AS value RETURN count(value) AS answer"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=200_000)
    parser.add_argument("--only", default="", help="the expressions that hold this text")
    options = parser.parse_args()
    warnings.simplefilter("ignore", gramsim.GramsimWarning)
    faults: list[str] = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_csv(folder / "csv", options.rows)
        server = Neo4jServer(folder / "neo4j", apoc="5.26.0", heap="2g", page_cache="1g", tuned=True)
        server.import_csv(folder / "csv")
        with gramsim.build(folder / "csv", folder / "rows.gram") as snapshot, server:
            times = {
                group: {text: _compare(snapshot, server, query_of(group, text), faults) for text in found}
                for group, texts in GROUPS.items()
                if (found := [text for text in texts if options.only in text])
            }
    save("cypher_functions", times)
    _report(times)
    if faults:
        raise SystemExit("\n".join(faults))


def _write_csv(folder: Path, count: int) -> None:
    """For both systems, in neo4j-admin's format. A column has one type, so each type of `mixed` has a file."""

    def cell(value: Any) -> str:
        if value is None or isinstance(value, Point):
            return f'"{{longitude: {value.x}, latitude: {value.y}}}"' if value else ""
        text = ";".join(map(str, value)) if isinstance(value, list) else format_value(value)
        return '"' + text.replace('"', '""') + '"'

    folder.mkdir()
    rng, lines = random.Random(0), {"long": list[str](), "string": list[str]()}
    for number in range(count):
        row = row_properties(rng)
        lines["long" if type(row["mixed"]) is int else "string"].append(
            f"{number},Row,{','.join(map(cell, row.values()))}"
        )
    for kind, rows in lines.items():
        header = ",".join([":ID", ":LABEL", *(f"{key}:{(_TYPES | {'mixed': kind}).get(key, 'string')}" for key in row)])
        (folder / f"{kind}.csv").write_text("\n".join([header, *rows, ""]), encoding="utf-8")
    edges = [f"{start},{end},NEXT" for start, end in enumerate(np.random.default_rng(0).permutation(count))]
    (folder / "next.csv").write_text("\n".join([":START_ID,:END_ID,:TYPE", *edges, ""]))


def _compare(snapshot: gramsim.Snapshot, server: Neo4jServer, query: str, faults: list[str]) -> tuple[float, float]:
    ours, own_time = _second_run(lambda: snapshot.query(query)["answer"][0].as_py())
    try:
        theirs, their_time = _second_run(lambda: server.run(query)[0][0])
    except Neo4jError as error:
        theirs, their_time = error.message, own_time
    if not (np.isclose(ours, theirs) if type(ours) is type(theirs) is float else ours == theirs):
        faults.append(f"{query} gives {ours}, and on Neo4j {theirs}")
    return own_time, their_time


def _second_run(call: Callable[[], Any]) -> tuple[Any, float]:
    """The first run plans the query, and has rows enough for the JVM to compile what it uses."""
    call()
    start = perf_counter()
    return call(), perf_counter() - start


def _report(times: dict[str, dict[str, tuple[float, float]]]) -> None:
    rows, details = [], []
    for group, found in times.items():
        gains = {text: theirs / ours for text, (ours, theirs) in found.items()}
        least, slower = min(gains, key=gains.__getitem__), sum(gain < 1 for gain in gains.values())
        rows.append([group, len(gains), geometric_mean(gains.values()), gains[least], _code(least), slower])
        details += [[_code(text), 1000 * ours, 1000 * theirs, gains[text]] for text, (ours, theirs) in found.items()]
    print(markdown_table(["Group", "Expressions", "Times faster than Neo4j", "Least", "On", "Slower"], rows))
    print(f"\n{DETAILS}\n")
    print(markdown_table(["Expression", "gramsim, ms", "Neo4j, ms", "Times faster"], details))


def _code(text: str) -> str:
    return "`" + text.replace("|", "\\|") + "`"


if __name__ == "__main__":
    main()
