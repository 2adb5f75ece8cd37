"""Single Cypher values: None, the property kinds, lists, dicts, and the three classes here."""

from dataclasses import dataclass, field

from ....grammar_engine.values.kinds import SCALAR_KINDS
from ..catalog import Catalog

SMALLEST, LARGEST = -(2**63), 2**63 - 1


class EvaluationError(ValueError):
    """A value that an operation cannot take. The compiler adds the place in the query."""


class UnsupportedValueError(EvaluationError):
    """A value that Neo4j would take, but gramsim does not."""


@dataclass(frozen=True, slots=True)
class Node:
    catalog: Catalog = field(compare=False, repr=False)
    number: int


@dataclass(frozen=True, slots=True)
class Relationship:
    catalog: Catalog = field(compare=False, repr=False)
    number: int


@dataclass(frozen=True, slots=True)
class Path:
    nodes: tuple[Node, ...]
    relationships: tuple[Relationship, ...]


TYPE_NAMES: dict[type, str] = SCALAR_KINDS | {
    type(None): "null",
    list: "list",
    dict: "map",
    Node: "node",
    Relationship: "relationship",
    Path: "path",
}


def type_of(value: object) -> str:
    """The name of a value's type, as the compiler and its messages use it."""
    return TYPE_NAMES[type(value)]


def described(type_name: str) -> str:
    """A type's name with its article."""
    return type_name if type_name in ("null", "bytes") else f"{'an' if type_name[0] in 'aeiou' else 'a'} {type_name}"


def mismatch(expected: str, value: object) -> EvaluationError:
    """The error for a value of the wrong type."""
    return EvaluationError(f"expected {expected}, not {described(type_of(value))}")


def checked(number: int) -> int:
    """`number`, if it fits in Cypher's 64 bits."""
    if not SMALLEST <= number <= LARGEST:
        raise EvaluationError("integer overflow")
    return number


def whole_number(number: object) -> int:
    """A number without its fraction, as Java casts it: NaN is 0, and what does not fit is the nearest that does."""
    if type(number) is int:
        return number
    if type(number) is not float:
        raise mismatch("a number", number)
    return 0 if number != number else int(max(SMALLEST, min(number, LARGEST)))
