"""Merges the branches of a UNION that differ only in one class or one predicate, as written-out inference does."""

from collections.abc import Callable, Hashable, Sequence

from ....grammar_engine.base.switches import Shortcut
from ..syntax import algebra as a
from ..terms.terms import IRI, TYPE, Term

Triples = tuple[a.Triple, ...]
_MERGE = Shortcut("sparql_merged_branches")


def merged(op: a.Union, may_merge: Callable[[Sequence[str]], bool]) -> a.Op:
    """The same solutions from fewer branches. `may_merge` says whether one set of nodes can stand for some classes."""
    if not _MERGE.allowed:
        return op
    others = [part for part in op.parts if not isinstance(part, a.Bgp) or part.graph]
    branches = [part.triples for part in op.parts if isinstance(part, a.Bgp) and not part.graph]
    for place in range(max(map(len, branches), default=0)):
        if len(branches) > 1:
            branches = _merged_at(place, branches, may_merge)
    parts = (*map(a.Bgp, branches), *others)
    return op if len(parts) == len(op.parts) else a.Union(parts) if len(parts) > 1 else parts[0]


def _merged_at(place: int, branches: list[Triples], may_merge: Callable[[Sequence[str]], bool]) -> list[Triples]:
    alike: dict[Hashable, list[Triples]] = {}
    for number, triples in enumerate(branches):
        rest = _without_choice(triples[place]) if place < len(triples) else None
        alike.setdefault((rest, triples[:place], triples[place + 1 :]) if rest else number, []).append(triples)
    found = []
    for group in alike.values():
        either = _either([triples[place] for triples in group], may_merge) if len(group) > 1 else None
        found += [(*group[0][:place], either, *group[0][place + 1 :])] if either else group
    return found


def _without_choice(triple: a.Triple) -> tuple[a.Slot, ...] | None:
    """A triple without its class or else its predicate; None where it has neither."""
    subject, predicate, target = triple
    if predicate == TYPE and isinstance(target, Term) and target.space == IRI:
        return (subject,)
    return (subject, target) if isinstance(predicate, Term) and predicate.space == IRI else None


def _either(triples: list[a.Triple], may_merge: Callable[[Sequence[str]], bool]) -> a.Triple | None:
    first = triples[0]
    is_class = len(_without_choice(first) or ()) == 1
    names = [choice.text for triple in triples if isinstance(choice := triple[2 if is_class else 1], Term)]
    if len(set(names)) < len(names) or " " in "".join(names):  # a branch that is given twice matches twice
        return None
    if is_class:
        return first._replace(object=a.any_class(names)) if may_merge(names) else None
    return first._replace(predicate=a.Link(frozenset(names)))
