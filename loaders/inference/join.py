"""Joins premises, a set of rows at a time. Each row goes on with the premise that gives it the fewest partners."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...grammar_engine.base.arrays import Longs, Mask, offsets_of, spread
from .facts import Pairs, pack, unpack

Rows = dict[str, Longs]
"""A column of terms for each variable and each constant. There is at least one column."""

_BATCH = 1 << 19
_WORTH_SPLITTING = 1 << 12  # rows saved


class Premise(NamedTuple):
    subject: str
    object: str
    parts: Sequence[Pairs] | None  # None says that the two differ


class _Ranges(NamedTuple):
    """Each row's partners in one part: `counts` keys from `starts` on."""

    keys: Longs
    starts: Longs
    counts: Longs


def join(rows: Rows, premises: Sequence[Premise]) -> Iterator[Rows]:
    """Every way to extend a row so that the premises hold, in batches of bounded size, none of them empty."""
    open_premises = []
    for premise in premises:
        if premise.subject in rows and premise.object in rows:
            rows = chosen(rows, _holds(premise, rows))
            if not size_of(rows):
                return
        else:
            open_premises.append(premise)
    if not open_premises:
        yield rows
        return
    choices = [premise for premise in open_premises if premise.parts is not None]
    if not all(premise.parts for premise in choices):
        return
    ranges = [_ranges(premise, rows) for premise in choices]
    counts = np.array([sum(part.counts for part in parts) for parts in ranges])
    fewest, totals = counts.min(axis=0), counts.sum(axis=1, where=counts.all(axis=0))
    is_one_enough = totals.min() <= 2 * fewest.sum() + _WORTH_SPLITTING
    best = np.where(fewest > 0, totals.argmin() if is_one_enough else counts.argmin(axis=0), -1)
    for number in np.flatnonzero(np.bincount(best + 1)[1:]):
        premise = choices[number]
        rest = [other for other in open_premises if other is not premise]
        for batch in _extended(rows, premise, ranges[number], np.flatnonzero(best == number)):
            yield from join(batch, rest)


def size_of(rows: Rows) -> int:
    return len(next(iter(rows.values())))


def chosen(rows: Rows, which: Mask | Longs) -> Rows:
    places = np.flatnonzero(which) if which.dtype == np.bool_ else which
    return {name: column.take(places) for name, column in rows.items()}


def _holds(premise: Premise, rows: Rows) -> Mask:
    if premise.parts is None:
        return np.not_equal(rows[premise.subject], rows[premise.object])
    keys = pack(rows[premise.subject], rows[premise.object])
    found = np.zeros(len(keys), np.bool_)
    for part in premise.parts:
        found |= part.holds(keys)
    return found


def _ranges(premise: Premise, rows: Rows) -> list[_Ranges]:
    known, found = rows.get(premise.subject, rows.get(premise.object)), []
    for part in premise.parts or ():
        keys = part.by_object if premise.object in rows else part.by_subject
        if known is None:
            found.append(_Ranges(keys, np.zeros(size_of(rows), np.int64), np.full(size_of(rows), len(keys))))
        else:
            starts = keys.searchsorted(known << 32)
            found.append(_Ranges(keys, starts, keys.searchsorted((known + 1) << 32) - starts))
    return found


def _extended(rows: Rows, premise: Premise, ranges: list[_Ranges], places: Longs) -> Iterator[Rows]:
    """The rows at `places`, each once for each of its partners."""
    names = (premise.object, premise.subject) if premise.object in rows else (premise.subject, premise.object)
    for keys, starts, counts in ranges:
        starts, offsets = starts[places], offsets_of(counts[places])
        for begin in range(0, offsets[-1], _BATCH):
            cut = np.minimum(np.maximum(offsets, begin), begin + _BATCH)
            lengths = cut[1:] - cut[:-1]
            first, second = unpack(keys[spread(starts + cut[:-1] - offsets[:-1], lengths)])
            batch = {name: column[places].repeat(lengths) for name, column in rows.items()}
            batch[names[0]], batch[names[1]] = first, second
            if names[0] != names[1] or size_of(batch := chosen(batch, first == second)):
                yield batch
