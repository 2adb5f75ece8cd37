"""Chooses the parameters of each call of a query, and times a system on them.

Every system gets the same calls in the same order. The first has the query's own parameters. In the others, a value
that is looked up is replaced by one whose nodes have a similar number of relationships, and dates move by some days.
"""

import json
import math
import random
import re
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Protocol

from benchmarks.cypher_cases import Case, CutOff

Params = dict[str, Any]
MOST_CALLS = 100
CUT_OFF = 20.0
_DRAWS = 1000  # the timed calls, then each query's warm-up, then the server's
_FEWEST_VALUES = 8
_SLOW = 4.0  # seconds; no cache that a call could warm is worth that much
_DAY = 86_400_000
_NODE_MAP = re.compile(r"\(\s*\w*\s*:\s*(\w+)\s*\{([^}]*)\}")


class Peer(Protocol):
    version: str

    def timed(self, text: str, params: Params) -> tuple[float, Any]:
        """The seconds from the text to the last Python row, and the rows. Raises CutOff."""


@dataclass
class Outcome:
    """One system's calls of one query."""

    times: list[float] = field(default_factory=list)
    answers: list[str] = field(default_factory=list)  # digests; a call that was cut off has none
    error: str | None = None

    @property
    def was_cut_off(self) -> bool:
        return len(self.times) > len(self.answers)

    def differs_from(self, other: "Outcome") -> bool:
        return any(ours != theirs for ours, theirs in zip(self.answers, other.answers, strict=False))


def common_medians(ours: Outcome, theirs: Outcome) -> tuple[float, float, int]:
    """Both median times over the calls that both made, and the number of those."""
    count = min(len(ours.times), len(theirs.times))
    return statistics.median(ours.times[:count]), statistics.median(theirs.times[:count]), count


def node_maps(query: str) -> list[tuple[str, str, str | None]]:
    """The label, key and parameter, if it is one, of each entry of a map such as (:Person {id: $id})."""
    entries = ((label, re.findall(r"(\w+)\s*:\s*(?:\$(\w+))?", fields)) for label, fields in _NODE_MAP.findall(query))
    return [(label, key, name or None) for label, pairs in entries for key, name in pairs]


class Draws:
    """The parameters for the queries on one graph. `ask` gives a query's rows as dicts."""

    def __init__(self, ask: Callable[[str], list[Params]]) -> None:
        @cache
        def degrees(label: str, key: str) -> dict[Any, int]:
            text = f"MATCH (n:{label})--() WHERE n.{key} IS NOT NULL RETURN n.{key} AS value, count(*) AS degree"
            return dict(sorted((row["value"], row["degree"]) for row in ask(text)))

        self._degrees = degrees

    def of(self, case: Case) -> list[Params]:
        rng, first, pools = random.Random(case.name), dict(case.params), {}
        for label, key, name in node_maps(case.query):
            if name and name not in pools:
                degrees = self._degrees(label, key)
                if first[name] not in degrees:  # a generated graph has other names
                    taken = [first[other] for other in pools]
                    first[name] = max((value for value in degrees if value not in taken), key=degrees.get)
                others = [value for value in degrees if value != first[name]]
                pool = others if case.inline else _similar(others, degrees, degrees[first[name]])
                pools[name] = [first[name], *rng.sample(pool, min(len(pool), _DRAWS))]
        dates = [name for name, value in first.items() if name not in pools and _is_date(value)]
        draws = [first]
        for turn in range(1, _DRAWS):
            drawn: Params = {}
            for name, pool in pools.items():  # the two ends of a path must differ
                places = range(turn, turn + len(pools))
                free = (pool[at % len(pool)] for at in places if pool[at % len(pool)] not in drawn.values())
                drawn[name] = next(free, first[name])
            draws.append(first | drawn | {name: first[name] + ((turn * 7 + 15) % 31 - 15) * _DAY for name in dates})
        return draws


def call_of(case: Case, text: str, params: Params) -> tuple[str, Params]:
    if case.inline:
        return re.sub(r"\$(\w+)", lambda found: json.dumps(params[found[1]]), text), {}
    return text, params


def measure(peer: Peer, case: Case, text: str, draws: Sequence[Params], budget: float, compiles: bool) -> Outcome:
    """Warm up for half of `budget` seconds, and time calls for the whole of it. With no budget, make three calls.

    A slow first call is the only one, unless the system `compiles` code in it.
    """
    outcome, digests = Outcome(), {}

    def call(params: Params) -> tuple[float, Any]:
        return peer.timed(*call_of(case, text, params))

    def record(params: Params, seconds: float, rows: Any) -> None:
        if (key := repr(params)) not in digests:
            digests[key] = case.digest(rows)
        outcome.times.append(seconds)
        outcome.answers.append(digests[key])

    try:
        if budget:
            spent, rows = call(draws[0])
            if spent > _SLOW and not compiles:
                record(draws[0], spent, rows)
                return outcome
            spent, calls = 0.0 if compiles else spent, 1
            while calls < MOST_CALLS and (spent < budget / 2 or (calls < 3 and spent < 0.5)):
                spent, calls = spent + call(draws[MOST_CALLS + calls])[0], calls + 1
        for params in draws[: MOST_CALLS if case.params or budget else 1]:
            record(params, *call(params))
            spent, calls = sum(outcome.times), len(outcome.times)
            if spent >= budget and (calls >= 5 or spent > 1.5 or (calls >= 3 and (spent > 0.6 or not budget))):
                break
    except CutOff:
        outcome.times.append(CUT_OFF)
    except Exception as error:  # one system's failure on one query is a result too
        return Outcome(error=f"{type(error).__name__}: {error}".splitlines()[0][:160])
    return outcome


def _similar(values: list[Any], degrees: dict[Any, int], degree: int) -> list[Any]:
    near = [value for value in values if degree / 2 <= degrees[value] <= 2 * degree]
    if len(near) >= _FEWEST_VALUES:
        return near
    return sorted(values, key=lambda value: abs(math.log(degrees[value] / degree)))[:_FEWEST_VALUES]


def _is_date(value: Any) -> bool:
    """Milliseconds since 1970, in this century."""
    return isinstance(value, int) and 9 * 10**11 < value < 4 * 10**12
