"""Exact answers. Dual simulation prunes, and a search checks only the parts for which that is not enough."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import or_

import numpy as np

from ..base.arrays import Ints, Words
from ..base.bitset import ONE, Bitset, put, word_count
from ..base.context import QueryContext
from ..base.jit import kernel
from ..base.switches import Shortcut
from ..base.workers import Shared, consume
from ..graph.compressed import CompressedGraph
from ..graph.pattern import Edge, Pattern, Rows
from ..simulation.links import edge_bound, ranks_in
from ..simulation.simulate import fixpoint, record_sharpening, simulate
from ..simulation.steps import is_free_end, lanes_of
from ..simulation.tree_pass import pass_toward
from .bulk.join import is_large, is_narrow, join_in_bulk
from .core import Branch, Core, fold, split
from .lone_edge import edge_rows, lone_edge
from .run import Goal, exact_counts, search
from .search_reasons import SearchReason, find_search_reasons, is_return, split_forks
from .shortcuts import sliced, with_fixed_nodes_applied
from .space import Space

_ONE_PASS = Shortcut("one_pass_toward_a_variable")


def exact_sets(graph: CompressedGraph, pattern: Pattern, wanted: Sequence[int], context: QueryContext) -> list[Bitset]:
    """For each wanted variable, the nodes that stand there in at least one match."""
    pattern = with_fixed_nodes_applied(graph, pattern)
    if not _ONE_PASS.allowed:
        return _witnessed_sets(graph, pattern, wanted, context)
    every_reason = find_search_reasons(graph, pattern)
    forks, reasons = split_forks(pattern, [d for d in every_reason if not is_return(d)]) if every_reason else ([], [])
    if len(wanted) != 1:
        if reasons or not every_reason:
            return _witnessed_sets(graph, pattern, wanted, context)
        pattern = _sharpened(graph, pattern, context)
        return [pass_toward(graph, pattern, root, forks, context)[root] for root in wanted]
    [root] = wanted
    rivals = [_rival(reason, root) for reason in reasons]
    if None in rivals:
        return _witnessed_sets(graph, pattern, wanted, context)
    sets = pass_toward(graph, pattern, root, forks, context)
    record_sharpening(pattern, sets, context, f"one pass toward {pattern.names[root].strip()}")
    # Each reason needs the root's node to stand at a rival variable too, so only such nodes need a witness.
    unproven = None
    for rival in rivals:
        assert rival is not None
        unproven = sets[root] & sets[rival] if unproven is None else unproven | sets[root] & sets[rival]
    if not unproven:
        return [sets[root]]
    certain, sets[root] = sets[root] - unproven, unproven
    rest = pattern._replace(candidates=tuple(fixpoint(graph, pattern.edges, sets, context)))
    return [certain | _settle(graph, rest, wanted, context)[0]]


def has_match(graph: CompressedGraph, pattern: Pattern, context: QueryContext) -> bool:
    """Whether the pattern matches at all."""
    if pattern.names and not find_search_reasons(graph, pattern):
        return bool(exact_sets(graph, pattern, [0], context)[0])
    return next(find_rows(graph, pattern, (), (), context, distinct=True), None) is not None


def count_matches(graph: CompressedGraph, pattern: Pattern, context: QueryContext) -> int:
    """How many matches the pattern has. No row is built."""
    if (edge := lone_edge(pattern)) and edge.directed and not edge.inverse_types:
        sets = pattern.candidates
        if is_free_end(graph, edge, sets[edge.source], True) and is_free_end(graph, edge, sets[edge.target], False):
            return edge_bound(graph, lanes_of(graph, edge, True))
    return sum(consume(_shares(graph, pattern, Goal(), context), lambda _, share: sum(map(_total, share))))


def find_rows(
    graph: CompressedGraph,
    pattern: Pattern,
    nodes: Sequence[int],
    edges: Sequence[int],
    context: QueryContext,
    *,
    distinct: bool = False,
    limit: int | None = None,
) -> Iterator[Rows]:
    """The matches, cut down to some variables and pattern edges, in batches.

    A row may come more than once, and its weights add up to its count of matches. With `distinct` there are no
    weights, and a row comes at least once. `limit` says how few rows may do; all come if they are asked for.
    """
    yield from shared_rows(graph, pattern, nodes, edges, context, distinct=distinct, limit=limit)


def shared_rows(
    graph: CompressedGraph,
    pattern: Pattern,
    nodes: Sequence[int],
    edges: Sequence[int],
    context: QueryContext,
    *,
    distinct: bool = False,
    limit: int | None = None,
) -> Shared[Rows]:
    """`find_rows`, for a caller that can take many rows on several cores."""
    goal = Goal(list(dict.fromkeys(nodes)), list(dict.fromkeys(edges)), distinct, limit=limit)
    return Shared(partial(_shares, graph, pattern, goal, context))


def _shares(graph: CompressedGraph, pattern: Pattern, goal: Goal, context: QueryContext) -> Sequence[Iterable[Rows]]:
    if goal.distinct and len(goal.nodes) == 1 and not goal.edges and goal.limit is None:
        [found] = exact_sets(graph, pattern, goal.nodes, context)
        return [[Rows(len(found), {goal.nodes[0]: found.indices()}, {}, {}, None)] if found else []]
    pattern, is_sharp = with_fixed_nodes_applied(graph, pattern), False
    if goal.limit is None and is_large(graph, pattern):
        is_sharp = is_narrow(graph, pattern)
        if not (is_sharp and lone_edge(pattern)):
            pattern = _sharpened(graph, pattern, context) if is_sharp else pattern
            rest = partial(_searched, graph, pattern, goal, is_sharp, context)
            if (shares := _in_bulk(graph, pattern, goal, is_sharp, rest, context)) is not None:
                return shares
            return [rest()]
    return [_searched(graph, pattern, goal, False, context)]


def _in_bulk(
    graph: CompressedGraph,
    pattern: Pattern,
    goal: Goal,
    is_sharp: bool,
    rest: Callable[[], Iterable[Rows]],
    context: QueryContext,
) -> Sequence[Iterable[Rows]] | None:
    shares = join_in_bulk(graph, pattern, goal, is_sharp, rest, context)
    if shares is not None and context.trace is not None:
        _search_reasons(graph, pattern, context)
        if not is_sharp:
            record_sharpening(pattern, pattern.candidates, context, "none, since most nodes are candidates")
    return shares


def _searched(
    graph: CompressedGraph, pattern: Pattern, goal: Goal, is_sharp: bool, context: QueryContext
) -> Iterator[Rows]:
    nodes, edges, limit = list(goal.nodes), list(goal.edges), goal.limit
    edge = lone_edge(pattern) if edges or len(nodes) == 2 else None
    for part in [pattern] if limit is None else sliced(pattern, limit):
        if edge:
            yield from edge_rows(graph, part, edge, nodes, edges, context)
        else:
            fixed = {v: part.candidates[v].indices() for v in nodes if len(part.candidates[v]) == 1}
            others = [variable for variable in nodes if variable not in fixed]
            sharp = part if is_sharp else _sharpened(graph, part, context)
            for rows in _all_rows(graph, sharp, others, edges, context, goal.distinct, limit):
                constants = {variable: node.repeat(rows.count) for variable, node in fixed.items()}
                yield replace(rows, nodes={**rows.nodes, **constants}) if fixed else rows


def _all_rows(
    graph: CompressedGraph,
    pattern: Pattern,
    nodes: list[int],
    edges: list[int],
    context: QueryContext,
    distinct: bool,
    limit: int | None,
) -> Iterator[Rows]:
    if not all(pattern.candidates):
        return
    reasons = _search_reasons(graph, pattern, context)
    # Trails and reachable pairs cannot be counted edge by edge.
    walks = [] if distinct else [n for n, edge in enumerate(pattern.edges) if isinstance(edge, Edge) and edge.hops]
    cores, branches = split(pattern, reasons, nodes, edges + walks)
    weights = {} if distinct else fold(graph, pattern, branches, context)
    shown, factor = Core([], []), 1.0
    for core in cores:
        if set(core.variables).intersection(nodes) or set(core.edges).intersection(edges):
            shown = Core(shown.variables + core.variables, shown.edges + core.edges)
            continue
        factor *= sum(
            map(_total, _rows(graph, pattern, core, reasons, Goal(distinct=distinct, weights=weights), context))
        )
        if not factor:
            return
    goal = Goal(nodes, edges, distinct, weights=weights, factor=1.0 if distinct else factor, limit=limit)
    yield from _rows(graph, pattern, shown, reasons, goal, context)


def _sharpened(graph: CompressedGraph, pattern: Pattern, context: QueryContext) -> Pattern:
    return pattern._replace(candidates=tuple(simulate(graph, pattern, "dual", context)))


def _search_reasons(graph: CompressedGraph, pattern: Pattern, context: QueryContext) -> list[SearchReason]:
    reasons = find_search_reasons(graph, pattern)
    if context.trace is not None:
        texts = (reason.text.format(*(pattern.names[v].strip() for v in reason.variables)) for reason in reasons)
        context.trace.search_reasons.extend(dict.fromkeys(texts))
    return reasons


def _rival(reason: SearchReason, variable: int) -> int | None:
    return next((sum(pair) - variable for pair in reason.coincidence if variable in pair), None)


def _total(rows: Rows) -> int:
    return rows.count if rows.weights is None else int(rows.weights.sum())


def _is_certain(core: Core, reasons: Sequence[SearchReason]) -> bool:
    """Whether the core is at most one variable, all of whose candidates match."""
    return len(core.variables) <= 1 and not core.edges and core.is_free_of(reasons)


def _rows(
    graph: CompressedGraph,
    pattern: Pattern,
    core: Core,
    reasons: Sequence[SearchReason],
    goal: Goal,
    context: QueryContext,
) -> Iterator[Rows]:
    if not _is_certain(core, reasons):
        return search(Space(graph, pattern, core.variables, core.edges, reasons, context), goal, context)
    members = pattern.candidates[core.variables[0]] if core.variables else None
    count = 1 if members is None else len(members)
    weights = goal.weights.get(core.variables[0]) if core.variables else None
    if members is None or not goal.nodes:
        total = np.array([goal.factor * (count if weights is None else weights.sum())])
        return iter([Rows(1, {}, {}, {}, None if goal.distinct else exact_counts(total))])
    if goal.factor != 1:
        weights = goal.factor * (np.ones(count) if weights is None else weights)
    return iter(
        [Rows(count, {goal.nodes[0]: members.indices()}, {}, {}, None if weights is None else exact_counts(weights))]
    )


def _witnessed_sets(
    graph: CompressedGraph, pattern: Pattern, wanted: Sequence[int], context: QueryContext
) -> list[Bitset]:
    """Where most nodes are candidates, listing all matches costs less than preparing a search for witnesses."""

    def searched() -> list[Bitset]:
        return _settle(graph, _sharpened(graph, pattern, context), wanted, context)

    def gathered(_: int, share: Iterator[Rows]) -> list[Bitset]:
        found = [np.zeros(word_count(graph.node_count), np.uint64) for _ in wanted]
        for rows in share:
            for words, variable in zip(found, wanted, strict=True):
                _add_nodes(words, rows.nodes[variable])
        return [Bitset(words, graph.node_count) for words in found]

    def given_up() -> Iterable[Rows]:
        settled.extend(searched())
        return ()

    settled: list[Bitset] = []
    if not (is_large(graph, pattern) and find_search_reasons(graph, pattern)) or is_narrow(graph, pattern):
        return searched()
    shares = _in_bulk(graph, pattern, Goal(wanted, distinct=True), False, given_up, context)
    if shares is None:
        return searched()
    parts = consume(shares or [()], gathered)
    return settled or [reduce(or_, sets) for sets in zip(*parts, strict=True)]


@kernel
def _add_nodes(words: Words, nodes: Ints) -> None:
    for node in nodes:
        put(words, node, ONE)


def _settle(graph: CompressedGraph, pattern: Pattern, wanted: Sequence[int], context: QueryContext) -> list[Bitset]:
    """`exact_sets`, for a pattern whose candidates are a dual simulation."""
    sets = list(pattern.candidates)
    reasons = _search_reasons(graph, pattern, context) if all(sets) else []
    if reasons:
        cores, branches = split(pattern, reasons, (), ())
        anchors = _anchors(wanted, branches)
        for core in cores:
            if not _is_certain(core, reasons):
                space = Space(graph, pattern, core.variables, core.edges, reasons, context)
                if not _keep_witnessed(space, [v for v in core.variables if v in anchors], sets, context):
                    return [Bitset.empty(graph.node_count)] * len(wanted)
        # A tree is exact once the variable that it hangs from is.
        if not anchors.issuperset(wanted):
            sets = fixpoint(graph, [pattern.edges[branch.edge] for branch in branches], sets, context)
    return [sets[variable] for variable in wanted]


def _anchors(wanted: Sequence[int], branches: Sequence[Branch]) -> set[int]:
    """The core variables that are wanted, or that a wanted one hangs from."""
    anchors = set(wanted)
    for leaf, _, parent in branches:
        if leaf in anchors:
            anchors = anchors - {leaf} | {parent}
    return anchors


def _keep_witnessed(space: Space, anchors: list[int], sets: list[Bitset], context: QueryContext) -> bool:
    """Cut each anchor's set down to the nodes with a match. A match found for one node vouches for all its nodes."""
    if not anchors:
        return next(search(space, Goal(distinct=True), context), None) is not None
    anchors = sorted(anchors, key=space.sizes.__getitem__)
    proven = dict.fromkeys(anchors, Bitset.empty(space.graph.node_count))
    for position, anchor in enumerate(anchors):
        if len(proven[anchor]) < len(sets[anchor]):
            open_ranks = ranks_in(sets[anchor], (sets[anchor] - proven[anchor]).indices()) if position else None
            goal = Goal([anchor], distinct=True, witnesses=anchors[position + 1 :], open_ranks=open_ranks)
            for rows in search(space, goal, context):
                for variable, found in rows.nodes.items():
                    proven[variable] |= Bitset.of(found, space.graph.node_count)
        sets[anchor] = proven[anchor]
        if not sets[anchor]:
            return False
    return True
