"""What an answer from the snapshot must know of the upstream, to be the answer that the upstream would give."""

import re
import time
from dataclasses import dataclass

from ....loaders.neo4j.dialect import Dialect
from ....loaders.neo4j.state import version_of
from ..bolt.summaries import Refusal
from .link import Link

FEED_PROCEDURE = "gramsim.changes"

_FIRST_WITH_CYPHER_25 = (2025, 6)
_UNIT_SECONDS = {"ns": 1e-9, "μs": 1e-6, "ms": 1e-3, "s": 1, "m": 60, "h": 3600, "d": 86_400}


@dataclass(frozen=True)
class Facts:
    release: tuple[int, int]  # such as (5, 26) or (2026, 8)
    language: int  # of a statement that names none: 5 or 25
    zone: str  # the default time zone, such as Z or Europe/Paris
    clock_offset: float  # the seconds to add to `time.time()` for the upstream's time
    apoc: frozenset[str]  # the names of its functions and procedures, in lower case; empty without APOC
    transaction_timeout: float | None  # in seconds
    has_plugin: bool


def read_facts(link: Link, database: str) -> Facts:
    components = link.rows("CALL dbms.components() YIELD name, versions RETURN name, versions[0]", database)
    release = version_of("Neo4j/" + next((number for name, number in components if "Kernel" in name), ""))
    prefix, has_25 = Dialect(release).prefix, release >= _FIRST_WITH_CYPHER_25
    names = _names(link, database, prefix)
    return Facts(
        release=release,
        language=_language(link, database) if has_25 else 5,
        zone=link.rows("RETURN datetime('2000-01-01T00:00').timezone", database)[0][0],
        clock_offset=clock_offset(link, database),
        # Only what both languages have, so that it does not matter which of them a statement chooses.
        apoc=(names & _names(link, database, "CYPHER 25 ") if has_25 else names) - {FEED_PROCEDURE},
        transaction_timeout=_transaction_timeout(link, database, prefix),
        has_plugin=FEED_PROCEDURE in names,
    )


def clock_offset(link: Link, database: str) -> float:
    """The upstream is taken to have read its clock in the middle of the quickest of a few round trips."""
    trips = []
    for _ in range(4):
        sent = time.time()
        [[seconds, nanoseconds]] = link.rows(
            "WITH datetime.realtime() AS now RETURN now.epochSeconds, now.nanosecond", database
        )
        received = time.time()
        trips.append((received - sent, seconds + nanoseconds / 1e9 - (sent + received) / 2))
    trip, offset = min(trips)
    return 0.0 if abs(offset) <= trip / 2 else float(offset)  # which may well be the very same clock


def _names(link: Link, database: str, prefix: str) -> frozenset[str]:
    wanted = f"YIELD name WHERE name STARTS WITH 'apoc.' OR name = '{FEED_PROCEDURE}' RETURN collect(toLower(name))"
    lists = (link.rows(f"{prefix}SHOW {kind} EXECUTABLE {wanted}", database) for kind in ("FUNCTIONS", "PROCEDURES"))
    return frozenset(name for rows in lists for name in rows[0][0])


def _language(link: Link, database: str) -> int:
    query = "CYPHER 5 SHOW DATABASES YIELD name, defaultLanguage WHERE name = $name RETURN defaultLanguage"
    return 5 if link.rows(query, "system", name=database)[:1] == [["CYPHER 5"]] else 25


def _transaction_timeout(link: Link, database: str, prefix: str) -> float | None:
    query = f"{prefix}CALL dbms.listConfig('transaction.timeout') YIELD name, value RETURN name, value"
    try:
        settings = dict(map(tuple, link.rows(query, database)))
    except Refusal as refusal:
        if not refusal.code.endswith("Forbidden"):  # in Enterprise, only an administrator sees the settings
            raise
        return None
    text = settings.get("db.transaction.timeout") or settings.get("dbms.transaction.timeout") or ""
    return sum(int(count) * _UNIT_SECONDS.get(unit, 0) for count, unit in re.findall(r"(\d+)(\D+)", text)) or None
