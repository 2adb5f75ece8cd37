"""Writes the program that searches a space in a given order."""

from collections.abc import Collection, Mapping
from itertools import accumulate
from typing import Any

import numpy as np

from ..base.arrays import Ints, as_ints
from ..graph.pattern import Edge
from ..simulation.links import Links, adjacency, ranks_in
from .order import Placement
from .program import ABSENT, HOP, OUTCOMES, REACH, TRAIL, Check, Level
from .sieve import make_sieve
from .space import Join, Space
from .trails import scratch_size


class Plan:
    """Levels and checks, with the arrays that they name.

    `kept_edges` are the pattern edges whose relationships are wanted. With `distinct`, the others need only exist.
    The first variable's candidates are split into `shares`, which can be searched at the same time.
    """

    def __init__(
        self, space: Space, kept_edges: Collection[int], distinct: bool, weights: Mapping[int, Any], shares: int
    ) -> None:
        self.space, self.kept_edges, self.distinct, self.shares = space, kept_edges, distinct, shares
        self.levels: list[dict[str, int]] = []
        self.checks: list[Check] = []
        self.arrays: list[Ints] = []
        self.weights: list[Any] = []
        self.scopes: dict[int | None, int] = {}
        self.level_of: dict[int, int] = {}  # by variable
        self.edge_levels: dict[int, int] = {}  # by pattern edge
        self.scratch_size = 0
        # The slot after the pattern's variables holds the share's number, for scans. Later ones hold inner nodes.
        self.origin = len(space.sizes)
        self.slot_count = self.origin + 1
        self._arena_size = 0
        self._sorted: dict[int, dict[str, int]] = {}
        self._variable_weights = weights

    def add_stages(self, stages: list[Placement], roots: Ints | None) -> None:
        """Add the levels for an order. `roots` are the only ranks that its first variable takes."""
        postponed: list[Join] = []
        for position, (variable, joins) in enumerate(stages):
            way = joins[0] if joins and joins[0].source != joins[0].target else None
            others = [join for join in joins[way is not None :] if join.keys is None]
            if way is None:
                self._add_scan(variable, None if position else roots)
            elif way.keys is not None:
                self._add_look_up(way, way.keys, variable)
            elif way.inner is not None:
                postponed += self._add_hops(way, variable, closes=False)
            else:
                partner = next((join for join in others if join.inner is None and join.source != join.target), None)
                self._add_hop(way, variable, closes=False, partner=partner)
                if partner and self.distinct and partner.number not in self.kept_edges and not self._may_clash(partner):
                    others = [join for join in others if join is not partner]  # it is enough that it exists
            self._bind(variable)
            for join in sorted(others, key=lambda join: join.inner is not None):
                if join.inner is None:
                    self._add_hop(join, variable, closes=True)
                else:
                    postponed += self._add_hops(join, variable, closes=True)
        for join in postponed:
            self._add_hops(join, join.target, closes=True, last_chance=True)

    def add_memos(self, kept: Collection[int]) -> None:
        """Let a level skip a node that it has met before, where only the way there differs and nothing cares."""
        needed = {self.level_of[variable] for variable in kept} | {self.edge_levels[edge] for edge in self.kept_edges}
        kept_levels = {self.edge_levels[edge] for edge in self.kept_edges}
        scopes_below: set[int] = set()
        for depth in range(len(self.levels) - 1, 0, -1):
            level = self.levels[depth]
            using = [above for above in range(depth + 1) if self.levels[above].get("scope", -1) in scopes_below]
            anchor = max([above for above in needed if above < depth] + using, default=-1)
            if (
                anchor < depth - 1
                and not level.get("closes")
                and depth not in kept_levels
                and level["far"] < self.origin
            ):
                level.update(memo=self._reserve(self.space.sizes[level["far"]]), anchor=anchor)
            read = [level["near"], level["far"], level.get("partner", -1)]
            for check in self.checks[level.get("first_check", 0) : level.get("last_check", 0)]:
                read += [check.left, check.right]
            needed.update(self.level_of[variable] for variable in read if variable in self.level_of)
            scopes_below.update({level.get("scope", -1)} - {-1})

    def finished_levels(self) -> list[Level]:
        return [Level(**level) for level in self.levels]

    def store(self, array: Ints) -> int:
        """Put an array in the arena, and give its offset."""
        self.arrays.append(array)
        self._arena_size += len(array)
        return self._arena_size - len(array)

    def _reserve(self, size: int) -> int:
        self.scratch_size += size
        return self.scratch_size - size

    def _store_links(self, links: Links, backward: bool, near_count: int, sort_count: int) -> dict[str, int]:
        near, far = (links.targets, links.sources) if backward else (links.sources, links.targets)
        begins = self.store(adjacency(near, far, links.edges, near_count, sort_count))
        fars = begins + near_count + 1
        return {"begins": begins, "ends": begins + 1, "fars": fars, "edges": fars + len(near)}

    def _add_scan(self, variable: int, ranks: Ints | None) -> None:
        ranks = np.arange(self.space.sizes[variable], dtype=np.int32) if ranks is None else ranks
        if self.levels:
            limits = [0] * self.shares + [len(ranks)] * self.shares
        else:  # neighbours cost about the same, so they are dealt out in turn
            hands = [ranks[share :: self.shares] for share in range(self.shares)]
            ranks, ends = np.concatenate(hands), list(accumulate(map(len, hands)))
            limits = [0, *ends[:-1], *ends]
        begins, fars = self.store(np.array(limits, np.int32)), self.store(ranks)
        self._add(kind=HOP, near=self.origin, far=variable, begins=begins, ends=begins + self.shares, fars=fars)

    def _add_look_up(self, join: Join, keys: tuple[Ints, Ints], far: int) -> None:
        near_keys, far_keys = keys if far == join.target else keys[::-1]
        order = np.argsort(far_keys, kind="stable")
        lows, highs = (np.searchsorted(far_keys[order], near_keys, side) for side in ("left", "right"))
        begins, ends, fars = (self.store(as_ints(array)) for array in (lows, np.where(near_keys < 0, 0, highs), order))
        self._add(kind=HOP, near=join.source + join.target - far, far=far, begins=begins, ends=ends, fars=fars)

    def _add_hop(self, join: Join, far: int, closes: bool, partner: Join | None = None) -> None:
        fields = self._sorted_links(join, far) if closes or partner else self._links_toward(join, far, 0)
        if partner is not None:
            assert partner.links is not None
            other, sieve = self._sorted_links(partner, far), self._store_sieve(partner.links, far != partner.target)
            fields = fields | {f"partner_{name}": other[name] for name in ("begins", "fars")}
            fields |= {"partner": other["near"], "partner_sieve": sieve}
        self.edge_levels[join.number] = len(self.levels)
        self._add(kind=HOP, far=far, closes=closes, scope=self._scope(join) if self._may_clash(join) else -1, **fields)

    def _may_clash(self, join: Join) -> bool:
        return any(join.number in pair for pair in self.space.clashes)

    def _store_sieve(self, links: Links, backward: bool) -> int:
        return self.store(make_sieve(links.targets, links.sources) if backward else make_sieve(*links[:2]))

    def _sorted_links(self, join: Join, far: int) -> dict[str, int]:
        """Shared between a level that intersects with these links and the next, which binds one of them."""
        if join.number not in self._sorted:
            self._sorted[join.number] = self._links_toward(join, far, self.space.sizes[far])
        return self._sorted[join.number]

    def _links_toward(self, join: Join, far: int, sort_count: int) -> dict[str, int]:
        assert join.links is not None
        near = join.source + join.target - far
        return {"near": near, **self._store_links(join.links, far != join.target, self.space.sizes[near], sort_count)}

    def _add_hops(self, join: Join, far: int, closes: bool, last_chance: bool = False) -> list[Join]:
        """Add the levels for a variable-length edge. Gives it back if it must be looked at again later.

        Reachability proves that a trail exists only if every edge that could clash with it is bound by then.
        """
        edge = self.space.pattern.edges[join.number]
        assert isinstance(edge, Edge) and edge.hops and join.links and join.inner
        least, most = edge.hops[0], len(join.links.edges)
        most = most if edge.hops[1] is None else min(most, edge.hops[1])
        rivals = {sum(pair) - join.number for pair in self.space.clashes if join.number in pair}
        contested = not rivals <= self.edge_levels.keys()
        listed = edge.scope is not None and (not self.distinct or join.number in self.kept_edges)
        if contested and not listed and not last_chance:
            if not closes:
                self._add_walk(REACH, join, far, least=min(least, 1), most=most)
            return [join]
        scope = -1 if edge.scope is None else self._scope(join)
        if listed or contested:
            self._add_walk(TRAIL, join, far, least=least, most=most, scope=scope, closes=closes)
        elif least > 1:  # list the first hops, and leave the rest to reachability
            middle, self.slot_count = self.slot_count, self.slot_count + 1
            self._add_walk(TRAIL, join, far, least=least - 1, most=min(least - 1, most), scope=scope)
            self.levels[-1].update(far=middle, inner_to_far=-1)
            self.level_of[middle] = len(self.levels) - 1
            self._add_walk(REACH, join, far, most=most - least + 1, scope=scope, closes=closes)
            self.levels[-1].update(near=middle, near_to_inner=-1)
        else:
            self._add_walk(REACH, join, far, least=least, most=most, scope=scope, closes=closes)
        self.edge_levels[join.number] = len(self.levels) - 1
        return []

    def _add_walk(self, kind: int, join: Join, far: int, **fields: int) -> None:
        edge, candidates = self.space.pattern.edges[join.number], self.space.pattern.candidates
        assert isinstance(edge, Edge) and join.links and join.inner
        near, backward, inner = join.source + join.target - far, far != join.target, join.inner
        fields |= self._store_links(join.links, backward, len(inner), 0)
        if kind == TRAIL and fields.get("closes"):
            reverse = self._store_links(join.links, not backward, len(inner), 0)
            far_to_inner = self.store(ranks_in(inner, candidates[far].indices()))
            fields.update(reverse_begins=reverse["begins"], reverse_fars=reverse["fars"], far_to_inner=far_to_inner)
        self._add(
            kind=kind,
            near=near,
            far=far,
            directed=edge.directed or edge.scope is None,
            backward=backward,
            inner_count=len(inner),
            near_to_inner=self.store(ranks_in(inner, candidates[near].indices())),
            inner_to_far=self.store(ranks_in(candidates[far], inner.indices())),
            scratch=self._reserve(scratch_size(len(inner), fields["most"], kind == TRAIL)),
            **fields,
        )

    def _scope(self, join: Join) -> int:
        edge = self.space.pattern.edges[join.number]
        assert isinstance(edge, Edge)
        return self.scopes.setdefault(edge.scope, len(self.scopes))

    def _add(self, **fields: int) -> None:
        self.levels.append(fields)

    def _bind(self, variable: int) -> None:
        """Give the last level, which binds `variable`, its weights and every check that can now be made."""
        level, self.level_of[variable] = self.levels[-1], len(self.levels) - 1
        if variable in self._variable_weights:
            level["weights"] = sum(map(len, self.weights))
            self.weights.append(self._variable_weights[variable])

        def is_ready(one: int, other: int) -> bool:
            return variable in (one, other) and one in self.level_of and other in self.level_of

        level["first_check"] = len(self.checks)
        for (left, operator, right, _), keys in self.space.compared:
            if is_ready(left, right):
                self.checks.append(Check(OUTCOMES[operator], left, right, self.store(keys[0]), self.store(keys[1])))
        for edge, links in self.space.absent:
            if is_ready(edge.source, edge.target):
                near, sizes = edge.source + edge.target - variable, self.space.sizes
                stored = self._store_links(links, variable != edge.target, sizes[near], sizes[variable])
                sieve = self._store_sieve(links, variable != edge.target)
                self.checks.append(Check(ABSENT, near, variable, stored["begins"], stored["fars"], sieve))
        level["last_check"] = len(self.checks)
