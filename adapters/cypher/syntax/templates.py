"""Turns the values that a MATCH compares properties with into parameters, so that like texts share one plan."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

from ....grammar_engine.base.errors import QueryError
from . import tree as s

# This may also match inside a comment or a string. `liftable` asks the tree, and so leaves such matches alone.
_VALUE = re.compile(
    r"""([:=<>]\s*+)('[^'\\\ud800-\udfff]*+'|"[^"\\\ud800-\udfff]*+"|(?:0|[1-9][0-9]{0,17})(?![\w.]))"""
)
_LONGEST_TEXT = 20_000
_COMPARISONS = ("=", "<>", "<", "<=", ">", ">=")


@dataclass(frozen=True, slots=True)
class Template:
    """A text with holes. Two are equal if they differ only in what their holes held."""

    kept: tuple[str | None, ...]  # the pieces, with None for each hole
    pieces: list[str] = field(compare=False)

    @staticmethod
    def of(text: str) -> "Template":
        """With a hole for everything that looks like a string or an integer after a colon or a comparison."""
        pieces = _VALUE.split(text) if len(text) <= _LONGEST_TEXT else [text]
        kept: list[Any] = pieces.copy()
        kept[2::3] = [None] * (len(pieces) // 3)
        return Template(tuple(kept), pieces)

    @property
    def text(self) -> str:
        return "".join(self.pieces)

    @property
    def holes(self) -> tuple[int, ...]:
        return tuple(place for place in range(2, len(self.kept), 3) if self.kept[place] is None)

    def only(self, holes: tuple[int, ...]) -> "Template":
        """With just these holes."""
        kept: list[Any] = self.pieces.copy()
        for place in holes:
            kept[place] = None
        return Template(tuple(kept), self.pieces)

    def values(self, holes: tuple[int, ...]) -> dict[str, int | str]:
        """The parameters that `lifted` reads."""
        return {_name(place): _value(self.pieces[place]) for place in holes}

    def liftable(self, syntax: s.Query) -> tuple[int, ...]:
        """The holes that hold a literal of `syntax`, the text's tree, for which a parameter would do as well."""
        found, starts = {literal.at: literal for literal in _compared_literals(syntax)}, self._starts()
        return tuple(place for place in self.holes if found.get(starts[place]) == s.Literal(_value(self.pieces[place])))

    def lifted(self, syntax: s.Query) -> s.Query:
        """The text's tree with a parameter in each hole, all of which are `liftable`."""
        starts = self._starts()
        names = {starts[place]: _name(place) for place in self.holes}

        def lift(node: Any) -> Any:
            if isinstance(node, s.Literal):
                return s.Parameter(names[node.at], at=node.at) if node.at in names else node
            return s.map_children(node, lift)

        branches = (tuple(lift(c) if isinstance(c, s.Match) else c for c in clauses) for clauses in syntax.branches)
        return replace(syntax, branches=tuple(branches)) if names else syntax

    def moved(self, error: QueryError, planned: "Template") -> QueryError:
        """An error of the plan that was made for an equal template, as an error in this text."""
        if error.text is None or error.offset is None:
            return error
        theirs = planned._starts()
        place = max(place for place, start in enumerate(theirs[:-1]) if start <= error.offset)
        return type(error)(
            error.reason, self.text, self._starts()[place] + error.offset - theirs[place], *error.args[3:]
        )

    def _starts(self) -> list[int]:
        return list(accumulate(map(len, self.pieces), initial=0))


def _name(place: int) -> str:
    return f" literal {place}"


def _value(written: str) -> int | str:
    return written[1:-1] if written[0] in "'\"" else int(written)


def _compared_literals(syntax: s.Query) -> Iterator[s.Literal]:
    """Those of the outermost MATCH clauses, since a literal elsewhere may name a column or shape the plan."""
    matches = [clause for clauses in syntax.branches for clause in clauses if isinstance(clause, s.Match)]
    for node in (node for match in matches for node in s.walk(match, subqueries=False)):
        match node:
            case s.NodePattern(properties=s.MapOf(_, values)) | s.RelationshipPattern(properties=s.MapOf(_, values)):
                yield from (value for value in values if isinstance(value, s.Literal))
            case s.Binary(operator, s.Lookup(s.Variable()), s.Literal() as literal) if operator in _COMPARISONS:
                yield literal
