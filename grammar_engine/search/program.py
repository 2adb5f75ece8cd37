"""The tables that tell the search kernel what to do. The planner writes them and the kernel runs them.

A search is a nest of loops, one *level* each. Variables are bound to ranks among their candidates. Fields that
name an array give its offset in the one int32 *arena*, or in the int64 *scratch* space; -1 stands for none.
"""

from typing import Any, NamedTuple

import numpy as np

HOP, TRAIL, REACH = range(3)
"""A level goes through one link at a time, through every trail, or through each end point once."""

FOUND, AGAIN, DONE = range(3)
"""What one turn of a level came to."""

LESS, EQUAL, GREATER, ABSENT = 1, 2, 4, 8
OUTCOMES = {"<": LESS, "=": EQUAL, ">": GREATER, "<=": LESS | EQUAL, ">=": GREATER | EQUAL, "<>": LESS | GREATER}

NODE, EDGE, TRAIL_END = range(3)
"""What an output column holds."""

Record = Any
"""One row of a table below, as a kernel sees it."""


class Level(NamedTuple):
    kind: int
    near: int  # the variable that it starts from
    far: int  # the variable that it binds
    begins: int  # for each near rank, where its links begin in `fars` and `edges`
    ends: int
    fars: int
    edges: int = -1
    closes: int = False  # `far` is bound already and must be met
    scope: int = -1  # the row of used relationships that it respects and adds to
    weights: int = -1  # for each far rank, how many matches it stands for
    first_check: int = 0
    last_check: int = 0
    # A second bound variable whose links must lead to `far` too; the two sorted lists are intersected.
    partner: int = -1
    partner_begins: int = -1
    partner_fars: int = -1
    partner_sieve: int = -1
    # A far rank that was tried since level `anchor` last moved would only repeat the same work.
    memo: int = -1
    anchor: int = -1
    # Levels with hops work on ranks among the `inner_count` nodes that their trails can pass.
    least: int = 1
    most: int = 1
    directed: int = True
    backward: int = False  # it runs from the pattern edge's target to its source
    inner_count: int = 0
    near_to_inner: int = -1
    far_to_inner: int = -1
    inner_to_far: int = -1
    reverse_begins: int = -1
    reverse_fars: int = -1
    scratch: int = -1
    # The kernel's own state.
    cursor: int = 0
    stop: int = 0
    partner_cursor: int = 0
    partner_stop: int = 0
    edge: int = -1
    serial: int = 0  # how often it has moved
    depth: int = 0
    limit: int = 0
    goal: int = -1
    head: int = 0
    epoch: int = 0
    flag: int = 0


class Check(NamedTuple):
    """Compares two variables' keys, or with ABSENT looks for `right` among the sorted links of `left`."""

    outcomes: int
    left: int
    right: int
    left_array: int  # keys, or where links begin
    right_array: int  # keys, or far ranks
    sieve: int = -1


class Output(NamedTuple):
    kind: int
    origin: int  # a variable for NODE, else a level
    array: int  # for NODE the candidates, for TRAIL_END a row of the trail buffer


class Control(NamedTuple):
    cut: int  # the last level that decides a row; deeper ones are only counted, or need one witness
    distinct: int
    depth: int = 0  # -1 once the search is over
    entered: int = False


_TYPES = {kind: np.dtype([(name, np.int64) for name in kind._fields]) for kind in (Level, Check, Output, Control)}


def table_of(kind: type[Level | Check | Output | Control], rows: list[Any]) -> Any:
    """`rows` as a structured array."""
    return np.array(rows, _TYPES[kind])
