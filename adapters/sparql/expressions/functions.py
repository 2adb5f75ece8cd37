"""Evaluates an expression for one solution: the reference for every operator and built-in function."""

import hashlib
import math
import operator
import random
import re
import uuid
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from functools import partial
from typing import Any
from urllib.parse import quote

import numpy as np

from ....grammar_engine.base.buffers import strings_of
from ....loaders.rdf.leniency import is_valid_iri
from ..syntax.algebra import Call, Expression
from ..terms import durations, literals
from ..terms.casts import CASTS, cast
from ..terms.durations import DAY_TIME, Duration
from ..terms.iris import resolve
from ..terms.literals import (
    EXACT,
    EvaluationError,
    Number,
    boolean,
    number_of,
    number_term,
    promoted,
    truth_of,
    value_of,
)
from ..terms.moments import Moment
from ..terms.terms import BLANK, IRI, RDF, STRING, Term, as_written, folded
from . import regexes

NOW = Call("now", ())
COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "=": operator.eq, "!=": operator.ne
}  # fmt: skip
FLOATING = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
DIGESTS = ("md5", "sha1", "sha256", "sha384", "sha512")
LANGUAGE_TAG = re.compile("[A-Za-z]+(-[A-Za-z0-9]+)*")
_EXACT = {"+": EXACT.add, "-": EXACT.subtract, "*": EXACT.multiply, "/": Context(prec=28, traps=[]).divide}
_RANDOM = random.SystemRandom()  # leaves a caller's seeded sequence alone, and differs in each forked process

Bindings = Mapping[Expression, Term | None]
"""The terms of a solution's variables, and the values of NOW and of each EXISTS."""


def evaluate(expression: Expression, bindings: Bindings) -> Term:
    """The value of `expression`. Raises EvaluationError where it has none."""
    if isinstance(expression, Term):
        return expression
    if not isinstance(expression, Call) or expression.name == "now":
        found = bindings.get(expression)
        if found is None:
            raise EvaluationError
        return found
    name, arguments = expression.name, expression.arguments
    if name in _LAZY:
        return _LAZY[name](bindings, *arguments)
    values = [evaluate(argument, bindings) for argument in arguments]
    return cast(values[0], CASTS[name]) if name in CASTS else _STRICT[name](*values)


def attempt(expression: Expression, bindings: Bindings) -> Term | None:
    """The value of `expression`, or None."""
    try:
        return evaluate(expression, bindings)
    except EvaluationError:
        return None


def calculate(symbol: str, left: Number, right: Number) -> Number:
    """One of the four operations, with type promotion."""
    rank = max(left.rank, right.rank, symbol == "/")
    if rank >= 2:
        with np.errstate(all="ignore"):
            result = FLOATING[symbol](promoted(left.value, rank), promoted(right.value, rank))
        return Number(rank, promoted(result, rank))
    if symbol == "/" and not right.value:
        raise EvaluationError
    return Number(int(rank), _EXACT[symbol](left.value, right.value))


def _decided_by(decisive: bool, tests: Iterable[Callable[[], bool]]) -> Term:
    """Three-valued OR (decisive is true) or AND: an error counts only where no test decides."""
    failed = False
    for test in tests:
        try:
            if test() == decisive:
                return boolean(decisive)
        except EvaluationError:
            failed = True
    if failed:
        raise EvaluationError
    return boolean(not decisive)


def _connective(decisive: bool, bindings: Bindings, *arguments: Expression) -> Term:
    def test(argument: Expression) -> bool:
        return truth_of(evaluate(argument, bindings))

    return _decided_by(decisive, (partial(test, argument) for argument in arguments))


def _among(bindings: Bindings, sought: Expression, *options: Expression) -> Term:
    def test(option: Expression) -> bool:
        return literals.equal(evaluate(sought, bindings), evaluate(option, bindings))

    return _decided_by(True, (partial(test, option) for option in options))


def _coalesce(bindings: Bindings, *arguments: Expression) -> Term:
    for argument in arguments:
        with suppress(EvaluationError):
            return evaluate(argument, bindings)
    raise EvaluationError


def _blank(bindings: Bindings, *arguments: Expression) -> Term:
    if not arguments:
        return Term(f"n{uuid.uuid4().hex}", BLANK)
    seed = attempt(arguments[1], bindings) or Term("n", BLANK)
    return Term(seed.text + _digest("sha1", evaluate(arguments[0], bindings)).text, BLANK)


def _require(holds: object, term: Term) -> Term:
    if not holds:
        raise EvaluationError
    return term


def _simple(term: Term) -> str:
    return _require(term.space == STRING, term).text


def _text(term: Term) -> str:
    return _require(term.space == STRING or term.space.startswith("@"), term).text


def _compatible(whole: Term, part: Term) -> tuple[str, str]:
    return _text(whole), _require(part.space in (STRING, whole.space), part).text


def _beside(side: int, whole: Term, part: Term) -> Term:
    text, sought = _compatible(whole, part)
    at = text.find(sought)
    return Term("", STRING) if at < 0 else Term(text[at + len(sought) :] if side > 0 else text[:at], whole.space)


def _substring(term: Term, start: Term, length: Term | None = None) -> Term:
    def position(number: Term) -> float:
        return float(np.floor(float(number_of(number).value) + 0.5))

    text, first = _text(term), position(start) - 1
    end = math.inf if length is None else first + position(length)
    return Term(text[int(max(first, 0)) : int(min(end, len(text)))] if max(first, 0) < end else "", term.space)


def _concat(*terms: Term) -> Term:
    spaces = {term.space for term in terms}
    return Term("".join(map(_text, terms)), spaces.pop() if len(spaces) == 1 else STRING)


def _language_matches(tag: Term, wanted: Term) -> Term:
    found, sought = _simple(tag).lower(), _simple(wanted).lower()
    return boolean(bool(found) if sought == "*" else f"{found}-".startswith(f"{sought}-"))


def _tagged(text: Term, tag: Term) -> Term:
    is_tag = LANGUAGE_TAG.fullmatch(_simple(tag))
    return _require(is_tag, Term(_simple(text), folded(f"@{tag.text}")))


def _language(term: Term) -> Term:
    return _require(
        literals.is_literal(term), Term(as_written(term.space)[1:] if term.space.startswith("@") else "", STRING)
    )


def _iri(term: Term, base: Term) -> Term:
    if term.space == IRI:
        return term
    iri = resolve(_simple(term), base.text)
    return _require(is_valid_iri(iri), Term(iri, IRI))


def _datatype(term: Term) -> Term:
    is_tagged = _require(literals.is_literal(term), term).space.startswith("@")
    return Term(f"{RDF}langString" if is_tagged else term.space[2:], IRI)


def _regex(text: Term, pattern: Term, flags: Term | None = None) -> Term:
    found = regexes.matches(strings_of([_text(text)]), _simple(pattern), _simple(flags) if flags else "")
    return boolean(found[0].as_py())


def _replace(text: Term, pattern: Term, replacement: Term, flags: Term | None = None) -> Term:
    modes = _simple(flags) if flags else ""
    (found,) = regexes.replaced(strings_of([_text(text)]), _simple(pattern), _simple(replacement), modes)
    return Term(found.as_py(), text.space)


def _digest(name: str, term: Term) -> Term:
    return Term(hashlib.new(name, _simple(term).encode(), usedforsecurity=False).hexdigest(), STRING)


def _unary(exact: Callable[[Decimal], Decimal], floating: Callable[[float], Any], term: Term) -> Term:
    rank, value = number_of(term)
    return number_term(rank, exact(value) if rank < 2 else floating(value))


def _signed(is_negative: bool, term: Term) -> Term:
    if isinstance(value := value_of(term), Duration):
        return _present((value.negated() if is_negative else value).term())
    return _unary(EXACT.minus, operator.neg, term) if is_negative else _unary(EXACT.plus, operator.pos, term)


def _arithmetic(symbol: str, left: Term, right: Term) -> Term:
    first, second = value_of(left), value_of(right)
    if isinstance(first, Number) and isinstance(second, Number):
        return number_term(*calculate(symbol, first, second))
    if symbol not in "+-":
        raise EvaluationError
    return _present((durations.added if symbol == "+" else durations.subtracted)(first, second))


def _present(term: Term | None) -> Term:
    if term is None:
        raise EvaluationError
    return term


def _ordered(symbol: str, left: Term, right: Term) -> Term:
    return boolean(COMPARISONS[symbol](literals.compare(left, right), 0))


def _moment(term: Term) -> Moment:
    value = value_of(term)
    if not isinstance(value, Moment):
        raise EvaluationError
    return value


def _field(name: str, term: Term) -> Term:
    found = _moment(term).fields.get(name)
    if found is None:
        raise EvaluationError
    return number_term(int(name == "second"), Decimal(found))


def zone_duration(term: Term) -> Term:
    """TIMEZONE."""
    offset = _moment(term).offset
    if offset is None:
        raise EvaluationError
    return _present(Duration(DAY_TIME, 0, Fraction(60 * offset)).term())


def _floor(value: Decimal) -> Decimal:
    return value.to_integral_value(ROUND_FLOOR, EXACT)


_LAZY: dict[str, Callable[..., Term]] = {
    "||": partial(_connective, True),
    "&&": partial(_connective, False),
    "in": _among,
    "coalesce": _coalesce,
    "bnode": _blank,
    "bound": lambda bindings, name: boolean(attempt(name, bindings) is not None),
    "if": lambda bindings, test, yes, no: evaluate(yes if truth_of(evaluate(test, bindings)) else no, bindings),
}
_STRICT: dict[str, Callable[..., Term]] = {
    **{symbol: partial(_ordered, symbol) for symbol in ("<", "<=", ">", ">=")},
    **{symbol: partial(_arithmetic, symbol) for symbol in "+-*/"},
    **{name: partial(_digest, name) for name in DIGESTS},
    **{name: partial(_field, name.rstrip("s")) for name in ("year", "month", "day", "hours", "minutes", "seconds")},
    "=": lambda left, right: boolean(literals.equal(left, right)),
    "!=": lambda left, right: boolean(not literals.equal(left, right)),
    "!": lambda term: boolean(not truth_of(term)),
    "sameterm": lambda term, *options: boolean(term in options),  # the planner writes VALUES with several options
    "positive": partial(_signed, False),
    "negative": partial(_signed, True),
    "abs": partial(_unary, EXACT.abs, abs),
    "floor": partial(_unary, _floor, np.floor),
    "ceil": partial(_unary, lambda value: value.to_integral_value(ROUND_CEILING, EXACT), np.ceil),
    "round": partial(
        _unary,
        lambda value: _floor(EXACT.add(value, Decimal("0.5"))),
        lambda value: np.ceil(value) if value % 1 >= 0.5 else np.floor(value),
    ),
    "isiri": lambda term: boolean(term.space == IRI),
    "isblank": lambda term: boolean(term.space == BLANK),
    "isliteral": lambda term: boolean(literals.is_literal(term)),
    "isnumeric": lambda term: boolean(isinstance(value_of(term), Number)),
    "str": lambda term: _require(term.space != BLANK, Term(term.text, STRING)),
    "lang": _language,
    "datatype": _datatype,
    "iri": _iri,
    "strdt": lambda text, datatype: _require(datatype.space == IRI, Term(_simple(text), f"^^{datatype.text}")),
    "strlang": _tagged,
    "strlen": lambda term: Term(str(len(_text(term))), literals.INTEGER),
    "substr": _substring,
    "ucase": lambda term: Term(_text(term).upper(), term.space),
    "lcase": lambda term: Term(_text(term).lower(), term.space),
    "strstarts": lambda whole, part: boolean(str.startswith(*_compatible(whole, part))),
    "strends": lambda whole, part: boolean(str.endswith(*_compatible(whole, part))),
    "contains": lambda whole, part: boolean(operator.contains(*_compatible(whole, part))),
    "strbefore": partial(_beside, -1),
    "strafter": partial(_beside, 1),
    "encode_for_uri": lambda term: Term(quote(_text(term), safe=""), STRING),
    "concat": _concat,
    "langmatches": _language_matches,
    "regex": _regex,
    "replace": _replace,
    "timezone": zone_duration,
    "adjust": lambda moment, zone: _present(durations.adjusted(value_of(moment), value_of(zone))),
    "tz": lambda term: Term(_moment(term).fields.get("zone", ""), STRING),
    "rand": lambda: number_term(3, _RANDOM.random()),
    "uuid": lambda: Term(uuid.uuid4().urn, IRI),
    "struuid": lambda: Term(str(uuid.uuid4()), STRING),
}
