"""What the stages of a plan share: what flows between them, what each knows of its neighbours, and the compiler."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple, TypeVar

from ....grammar_engine.base.arrays import Mask
from ..binder.logical import variables_of as variables_of
from ..binder.scope import Names
from ..expressions.compile import Compiler
from ..syntax import tree as s
from ..values.frame import Evaluator, Execution, Frame

T = TypeVar("T")
UNORDERED, LISTED, SORTED = range(3)


Stage = Callable[[Iterable[Frame], Execution], Iterable[Frame]]
"""Turns batches of rows into batches of rows. No batch is empty."""

Predicate = Callable[[Frame, Execution], Mask]


class Demand(NamedTuple):
    """What the later stages ask of a stage's rows. The less they ask, the less is listed."""

    variables: frozenset[str]
    counted: bool = True  # whether it matters how often a row occurs
    separately: bool = False  # only each variable's own set of values matters
    limit: Callable[[Execution], int] | None = None  # about how many rows will be taken
    ordered: bool = True  # whether the order of the rows can show in the result
    top: tuple[s.SortKey, Callable[[Execution], int]] | None = None  # only so many rows matter: the first by this key

    @property
    def stops_early(self) -> bool:
        """Whether few rows may be enough, so that each batch should go on as it comes."""
        return self.limit is not None


class Facts(NamedTuple):
    """What is known about the rows that reach a stage."""

    bound: frozenset[str] = frozenset()
    single: bool = True  # at most one row, with no weight
    unique: frozenset[str] | None = None  # no two rows agree on these variables, and no row has a weight
    order: int = UNORDERED  # LISTED by UNWIND or SORTED by ORDER BY: an order that later stages keep
    constants: frozenset[str] = frozenset()  # the variables that have one value in all rows


class Environment:
    """Compiles the expressions of one statement, and knows the static type of each variable planned so far."""

    def __init__(
        self, names: Names, subquery: Callable[["Environment", s.Subquery], Evaluator], checks_cuts: bool = False
    ) -> None:
        self.names, self.checks_cuts = names, checks_cuts
        self.may_refuse_late = False  # whether a cut may be checked after some rows have come
        self.types = {name: None if kind in ("any", "value") else kind for name, kind in names.kinds.items()}
        self.values: dict[str, tuple[frozenset[str], Evaluator]] = {}  # how each computed variable is computed
        self.compiler = Compiler(names.text, lambda node, _: self.once(node.query, lambda: subquery(self, node)))
        self._built: dict[Hashable, Any] = {}

    def evaluator(self, expression: s.Expression) -> Evaluator:
        return self.compiler.compile(expression, self.types).evaluate

    def predicate(self, expression: s.Expression) -> Predicate:
        return self.compiler.predicate(expression, self.types)

    def hidden_name(self) -> str:
        """A name for a variable or a parameter that no text mentions."""
        name = self.names.declare(None, "value")
        self.types[name] = None
        return name

    def once(self, key: Hashable, build: Callable[[], T]) -> T:
        """What `build` gives, built once for each key, so that nested subqueries are not planned again and again."""
        if key not in self._built:
            self._built[key] = build()
        built: T = self._built[key]
        return built
