"""Turns a property path into triple patterns where it can, and into unions and repeated steps where it cannot."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

from ..terms.terms import IRI, Term
from .algebra import END, START, Bgp, Hops, Link, Op, Reach, Slot, Triple, Union, join


@dataclass(frozen=True)
class Compound:
    operator: str  # / or |
    parts: tuple["Path", ...]


@dataclass(frozen=True)
class Repeated:
    part: "Path"
    hops: Hops


Path: TypeAlias = Link | Compound | Repeated


def path_pattern(subject: Slot, path: Path, target: Slot, fresh: Callable[[], str]) -> Op:
    """The pattern for `subject path target`. `fresh` names the nodes along a sequence."""
    if isinstance(path, Repeated):
        return Reach(subject, path_pattern(START, path.part, END, fresh), target, path.hops)
    if isinstance(path, Compound) and path.operator == "|":
        return Union(tuple(path_pattern(subject, part, target, fresh) for part in path.parts))
    if isinstance(path, Compound):
        stops = [subject, *(fresh() for _ in path.parts[1:]), target]
        return join(path_pattern(stops[i], part, stops[i + 1], fresh) for i, part in enumerate(path.parts))
    if path.forward is None:
        subject, path, target = target, replace(path, forward=path.backward, backward=None), subject
    if path == Link(path.forward) and path.forward and len(path.forward) == 1:
        return Bgp((Triple(subject, Term(min(path.forward), IRI), target),))
    return Bgp((Triple(subject, path, target),))


def inverse(path: Path) -> Path:
    if isinstance(path, Link):
        return replace(path, forward=path.backward, backward=path.forward)
    if isinstance(path, Repeated):
        return Repeated(inverse(path.part), path.hops)
    return Compound(path.operator, tuple(map(inverse, reversed(path.parts))))


def sequence(parts: list[Path]) -> Path:
    return parts[0] if len(parts) == 1 else Compound("/", tuple(parts))


def alternative(parts: list[Path]) -> Path:
    """One link where the parts are single steps. A predicate given twice matches twice, which a link cannot."""
    links = [part for part in parts if isinstance(part, Link) and not part.negated and not part.hops]
    forward = [name for link in links for name in link.forward or ()]
    backward = [name for link in links for name in link.backward or ()]
    if len(links) == len(parts) and len(set(forward)) + len(set(backward)) == len(forward) + len(backward):
        return Link(frozenset(forward) or None, frozenset(backward) or None)
    return parts[0] if len(parts) == 1 else Compound("|", tuple(parts))


def repeated(path: Path, hops: Hops) -> Path:
    if isinstance(path, Compound):
        return Repeated(path, hops)
    least, most = path.hops or (1, 1)
    return replace(path, hops=(least * hops[0], most and hops[1]))
