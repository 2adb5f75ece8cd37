"""The queries of the Cypher benchmarks, in three suites."""

import json
import re
import tomllib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from benchmarks.data_sets import SNB, is_stand_in
from benchmarks.harness import DATA, WORKLOADS
from tests.support.answer_rows import digest, lines_of

_PUBLISHED_PATHS = {"IC1a": "IC1", "IC13a": "IC13", "IC14a": "IC14"}


class CutOff(Exception):
    """A query was stopped at the time limit."""


@dataclass(frozen=True)
class Case:
    name: str
    kind: str  # its row in the summary
    query: str
    data: str = SNB
    params: dict[str, Any] = field(default_factory=dict)
    rewritten: str | None = None  # the same question, tuned for Neo4j
    sql: str | None = None  # the same question as semi-joins
    expected: str | None = None  # the digest of the known answer for `params`
    unordered_lists: bool = False
    any_path: bool = False  # paths tie, so only their ends and lengths are compared
    inline: bool = False  # the parameters' values are written into the text

    def digest(self, rows: Any) -> str:
        return digest(lines_of(rows, unordered_lists=self.unordered_lists, any_path=self.any_path))


def own_cases() -> list[Case]:
    """Whole-graph patterns, look-ups and rows: the project's queries, the shared workload's and LSQB's."""
    own = _toml("cypher_queries")
    shared = [replace(case, sql=own["workload_sql"].get(case.name)) for case in _workload("cypher")]
    return [*shared, *(Case(**entry) for entry in own["query"]), *_lsqb()]


def published_cases() -> list[Case]:
    """LDBC's reads and the POLE guide, and the look-ups that are set against the same peers."""
    published = _workload("published-cypher")
    inline = [replace(c, name=f"{c.name}-inline", kind="inline", inline=True) for c in published if "short" in c.kind]
    return [*published, *inline, *(Case(kind="selective", **entry) for entry in _toml("cypher_lookups")["query"])]


def path_cases() -> list[Case]:
    published = [case for case in _workload("published-cypher") if case.name in _PUBLISHED_PATHS]
    return [
        *(Case(**entry) for entry in _toml("cypher_paths")["query"]),
        *(replace(case, name=_PUBLISHED_PATHS[case.name], kind=_PUBLISHED_PATHS[case.name]) for case in published),
    ]


SUITES = {"own": own_cases, "published": published_cases, "paths": path_cases}


def chosen_cases(suites: list[str], only: list[str] | None) -> list[Case]:
    """The suites' cases whose name, kind or data set is in `only`."""
    found = (case for suite in suites for case in SUITES[suite]())
    return [case for case in found if not only or {case.name, case.kind, case.data} & {*only}]


def _toml(name: str) -> dict[str, Any]:
    return tomllib.loads((Path(__file__).parent / f"{name}.toml").read_text())


def _workload(name: str) -> list[Case]:
    """The entries whose data set is present; a stand-in has other answers."""
    path, cases = WORKLOADS / f"{name}.json", []
    for entry in json.loads(path.read_text()) if path.exists() else []:
        given = {key: entry[key] for key in ("data", "params", "rewritten", "unordered_lists") if key in entry}
        case = Case(entry["name"], entry.get("kind") or entry["suite"], entry["query"], **given)
        if (DATA / case.data).exists():
            cases.append(replace(case, expected=entry.get("sha256") or case.digest(entry["rows"])))
    return cases


def _lsqb() -> list[Case]:
    path = DATA / "lsqb" / "QUERIES.md"
    if not path.exists() or is_stand_in(SNB):
        return []
    page = path.read_text()
    counts = next(line for line in page.splitlines() if line.startswith(f"| ../{SNB} ")).split("|")[2:-1]
    queries = re.findall(r"```cypher\n(.*?)```", page, re.DOTALL)
    return [
        Case(f"lsqb-q{number}", "lsqb", query.strip(), expected=digest(lines_of([[int(count)]])))
        for number, (query, count) in enumerate(zip(queries, counts, strict=True), 1)
    ]
