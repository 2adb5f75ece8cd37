"""The queries of the Cypher benchmark, and how their answers are compared."""

import hashlib
import json
import re
import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any

from benchmarks.harness import DATA, WORKLOADS

SNB = "snb-sf0.1"


class CutOff(Exception):
    """A query was stopped at the time limit."""


@dataclass(frozen=True)
class Case:
    name: str
    kind: str  # sets, cyclic, point, rows or lsqb
    query: str
    data: str = SNB
    params: dict[str, Any] = field(default_factory=dict)
    rewritten: str | None = None  # the same question, tuned by hand for Neo4j
    sql: str | None = None  # the same question as semi-joins
    expected: str | None = None  # the digest of the known answer


def cases() -> list[Case]:
    """The shared workload, the project's own queries and LSQB's, for the data sets that are present."""
    own = tomllib.loads((Path(__file__).parent / "cypher_queries.toml").read_text())
    found = [*_workload(own["workload_sql"]), *(Case(**entry) for entry in own["query"]), *_lsqb()]
    return [case for case in found if (DATA / case.data).exists()]


def digest(rows: Iterable[Sequence[Any]]) -> str:
    """The same for the same rows in any order. It is the workload's `sha256`."""
    lines = (json.dumps([int(value) if isinstance(value, Decimal) else value for value in row]) for row in rows)
    return hashlib.sha256("\n".join(sorted(lines)).encode()).hexdigest()


def _workload(sql: dict[str, str]) -> list[Case]:
    path = WORKLOADS / "cypher.json"
    return [
        Case(
            **{name: entry.get(name) for name in ("name", "kind", "query", "data", "params", "rewritten")},
            sql=sql.get(entry["name"]),
            expected=entry.get("sha256") or digest(entry["rows"]),
        )
        for entry in (json.loads(path.read_text()) if path.exists() else [])
    ]


def _lsqb() -> list[Case]:
    path = DATA / "lsqb" / "QUERIES.md"
    if not path.exists():
        return []
    page = path.read_text()
    counts = next(line for line in page.splitlines() if line.startswith(f"| ../{SNB} ")).split("|")[2:-1]
    queries = re.findall(r"```cypher\n(.*?)```", page, re.DOTALL)
    return [
        Case(f"lsqb-q{number}", "lsqb", query.strip(), expected=digest([[int(count)]]))
        for number, (query, count) in enumerate(zip(queries, counts, strict=True), 1)
    ]
