"""Reads a call's parameters as RDF terms, which then stand for the variables of the same names."""

import re
from collections.abc import Mapping
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any

from ....grammar_engine.base.errors import UsageError
from . import literals
from .durations import DAY_TIME, Duration
from .terms import BLANK, IRI, STRING, XSD, Term, folded, from_rdflib

Fixed = tuple[tuple[str, Term], ...]

_SPACES = {"uri": IRI, "bnode": BLANK, "literal": STRING}
_SURROGATE = re.compile(r"[\ud800-\udfff]")


def fixed_terms(params: Mapping[str, Any]) -> Fixed:
    """Each parameter's variable and term. None leaves a variable free."""
    found = [(str(name).lstrip("?$"), _term(name, value)) for name, value in params.items() if value is not None]
    for name, term in found:
        if _SURROGATE.search(term.text):
            raise UsageError(f"the parameter {name} holds half of a surrogate pair, which is no text")
    return tuple(sorted((name, Term(term.text, folded(term.space))) for name, term in found))


def _term(name: str, value: Any) -> Term:
    if isinstance(value, Term):
        return value
    if type(value).__module__.startswith("rdflib.") and isinstance(value, str):
        return from_rdflib(value)
    if isinstance(value, Mapping) and isinstance(value.get("value"), str) and value.get("type") in _SPACES:
        language, datatype = value.get("xml:lang") or value.get("language"), value.get("datatype")
        plain = _SPACES[value["type"]]
        return Term(value["value"], f"@{language}" if language else f"^^{datatype}" if datatype else plain)
    if hasattr(value, "item") and getattr(value, "ndim", None) == 0:  # a numpy scalar
        value = value.item()
    if isinstance(value, str):
        return Term(str(value), STRING)
    if isinstance(value, bool):
        return literals.boolean(value)
    if isinstance(value, int | float) or (isinstance(value, Decimal) and value.is_finite()):
        rank = 3 if isinstance(value, float) else int(isinstance(value, Decimal))
        return literals.number_term(rank, value if rank else Decimal(value))
    if isinstance(value, timedelta):
        seconds = Fraction(value // timedelta(microseconds=1), 10**6)
        return Duration(DAY_TIME, 0, seconds).term() or Term("PT0S", DAY_TIME)
    if isinstance(value, date | time):
        datatype = "dateTime" if isinstance(value, datetime) else "date" if isinstance(value, date) else "time"
        return Term(value.isoformat().replace("+00:00", "Z"), f"^^{XSD}{datatype}")
    raise UsageError(
        f"the parameter {name} is no RDF term; give a string, number, boolean, date or rdflib term, "
        'or an object such as {"type": "uri", "value": "http://example.org/a"}'
    )
