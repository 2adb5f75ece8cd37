"""Turns `?a < ?b` and its like into a comparison that the engine makes during its search."""

from collections.abc import Mapping

import numpy as np
import pyarrow.compute as pc

from ....grammar_engine.base.arrays import AnyInts, Ints, Longs
from ....grammar_engine.base.buffers import numpy_of
from ....grammar_engine.graph.pattern import Comparison, Operator, Pattern
from ....grammar_engine.simulation.simulate import simulate
from ..solutions import Execution
from ..syntax.algebra import Call, Expression
from ..terms import kinds as k

_OPERATORS: dict[str, Operator] = {"=": "=", "!=": "<>", "<": "<", "<=": "<=", ">": ">", ">=": ">="}


def keyed_comparison(run: Execution, pattern: Pattern, test: Expression, nodes: Mapping[str, int]) -> Pattern | None:
    """`pattern` with the comparison in it; None unless the nodes left at both variables lie in one total order."""
    if not isinstance(test, Call) or test.name not in _OPERATORS or len(pattern.edges) < 2:
        return None
    as_text = all(isinstance(side, Call) and side.name == "str" for side in test.arguments)
    sides = [side.arguments[0] if as_text and isinstance(side, Call) else side for side in test.arguments]
    variables = [nodes[side] for side in sides if isinstance(side, str) and side in nodes]
    if len(set(variables)) != 2:
        return None
    survivors = simulate(run.terms.lexicon.graph, pattern, "dual", run.context)
    members = (survivors[variables[0]] | survivors[variables[1]]).indices()
    ranks = _ranks(run, members, as_text)
    if ranks is None:
        return None

    def keys(left: Ints, right: Ints) -> tuple[Longs, Longs]:
        return ranks[np.searchsorted(members, left)], ranks[np.searchsorted(members, right)]

    comparison = Comparison(variables[0], _OPERATORS[test.name], variables[1], keys)
    return pattern._replace(candidates=tuple(survivors), comparisons=(*pattern.comparisons, comparison))


def _ranks(run: Execution, members: AnyInts, as_text: bool) -> Longs | None:
    kinds, values = run.terms.typed(members)
    found = set(np.unique(kinds).tolist())
    if as_text or found <= {k.STRING}:
        ranks = numpy_of(pc.rank(run.terms.texts(members), tiebreaker="dense"), np.int64)
        return np.where(kinds == k.BLANK, -1, ranks)
    is_one_order = found <= {k.INTEGER, k.DOUBLE} or (len(found) == 1 and k.DECIMAL <= min(found) <= k.ZONED)
    if found <= {k.INTEGER, k.DECIMAL} and k.DECIMAL in found:  # up to 15 digits, distinct decimals stay distinct
        is_one_order = pc.max(pc.binary_length(run.terms.texts(members))).as_py() <= 15
    if not is_one_order or not np.all(np.abs(values) < k.EXACT_BELOW):
        return None
    return np.unique(values, return_inverse=True)[1].astype(np.int64)
