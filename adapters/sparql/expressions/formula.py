"""Evaluates an expression over a table: on whole columns where it can, else once for each distinct input."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from ....grammar_engine.base.arrays import AnyInts, Ints, Mask
from ....grammar_engine.base.relational import group_rows
from ....grammar_engine.base.switches import Shortcut
from ..solutions import Execution, Solutions
from ..syntax.algebra import Call, Exists, Expression, is_volatile, mentioned, names_in, subexpressions
from ..terms import kinds, literals
from ..terms.literals import EvaluationError
from ..terms.terms import Term, folded
from . import cast_columns, date_columns, number_columns, text_columns
from .comparisons import Options, compared
from .functions import COMPARISONS, NOW, attempt
from .vectors import ERROR, FALSE, TRUE, UNSURE, Constant, Numeric, Stored, Truths, Vector, truths_of

Probe = Callable[[Execution, Solutions], Mask]
"""Tells for each solution whether an EXISTS holds."""

_ON_COLUMNS = Shortcut("sparql_expressions_on_columns")
_FEW = 6  # for so few rows the scalar code is the faster
_FEW_OPTIONS = 8  # an IN makes a pass for each of so many
_FEW_SPACES = 16
_ROWS_AT_ONCE = 1 << 18
_TERMS_AT_ONCE = 4096
_OF_SPACE = ("lang", "datatype", "isiri", "isblank", "isliteral")
_TESTS = (*COMPARISONS, "&&", "||", "!", "bound", "in", "sameterm")
_COLUMN_FORMS = text_columns.FUNCTIONS | number_columns.FUNCTIONS | date_columns.FUNCTIONS | cast_columns.FUNCTIONS


class Formula:
    """An expression, with a plan for each EXISTS in it."""

    def __init__(self, expression: Expression, probes: Mapping[Exists, Probe]) -> None:
        self.expression, self._probes = expression, probes
        self.names, self.is_volatile = mentioned(expression), is_volatile(expression)
        self._options: dict[int, Options] = {}  # by the identity of their IN

    def holds(self, run: Execution, table: Solutions) -> Mask:
        """Where the effective boolean value is true."""
        return np.asarray(self._in_parts(self._truths, run, table) == TRUE)

    def numbers(self, run: Execution, table: Solutions) -> AnyInts:
        """The value in each row, or -1."""
        return self._in_parts(self._numbers, run, table)

    def vector(self, run: Execution, table: Solutions) -> Vector:
        """The values in a batch, for a reader that need not tell equal terms and so can do without their numbers."""
        return self._vector(self.expression, run, table)

    def _in_parts(
        self, work: Callable[[Expression, Execution, Solutions], AnyInts], run: Execution, table: Solutions
    ) -> AnyInts:
        """Parts keep each step short enough for a timeout. An EXISTS checks for itself, and gains from large ones."""
        if table.count <= _ROWS_AT_ONCE or self._probes:
            return work(self.expression, run, table)
        starts, plain = range(0, table.count, _ROWS_AT_ONCE), table.only(self.names).unweighted()
        return np.concatenate([work(self.expression, run, plain.window(i, i + _ROWS_AT_ONCE)) for i in starts])

    def _truths(self, test: Expression, run: Execution, table: Solutions) -> Truths:
        if isinstance(test, Exists):
            return self._probes[test](run, table).astype(np.int8)
        if table.count <= _FEW or not _ON_COLUMNS.allowed:
            return self._scalar_truths(test, run, table)
        found = self._column_truths(test, run, table)
        if len(unsure := np.flatnonzero(found == UNSURE)):
            found[unsure] = self._scalar_truths(test, run, table.take(unsure))
        return found

    def _column_truths(self, test: Expression, run: Execution, table: Solutions) -> Truths:
        if not isinstance(test, Call) or test.name not in _TESTS:
            return truths_of(self._vector(test, run, table))
        run.context.check()
        name, arguments = test.name, test.arguments
        if name == "!":
            found = self._truths(arguments[0], run, table)
            return np.where(found == ERROR, found, TRUE - found)
        if name in ("&&", "||"):
            return self._connected(arguments, TRUE if name == "||" else FALSE, run, table)
        if name == "in":
            return self._among(test, run, table)
        if name == "bound":
            return (self._numbers(arguments[0], run, table) >= 0).astype(np.int8)
        if name == "sameterm":
            return self._same(arguments, run, table)
        return compared(name, self._vector(arguments[0], run, table), self._vector(arguments[1], run, table), run.terms)

    def _connected(self, tests: Sequence[Expression], decisive: int, run: Execution, table: Solutions) -> Truths:
        """OR or AND. Each test sees only the rows that those before it left open."""
        found, rows = np.full(table.count, TRUE - decisive, np.int8), np.arange(table.count)
        for test in tests:
            outcome = self._truths(test, run, table)
            found[rows[outcome == ERROR]] = ERROR
            found[rows[outcome == decisive]] = decisive
            rows, table = rows[outcome != decisive], table.where(outcome != decisive)
            if not table.count:
                break
        return found

    def _among(self, test: Call, run: Execution, table: Solutions) -> Truths:
        sought, *options = test.arguments
        constants = [option for option in options if isinstance(option, Term)]
        if is_volatile(test):
            return np.full(table.count, UNSURE, np.int8)
        if len(constants) < len(options) or len(options) <= _FEW_OPTIONS:
            return self._connected([Call("=", (sought, option)) for option in options], TRUE, run, table)
        index = self._options.get(id(test)) or self._options.setdefault(id(test), Options(constants))
        numbers = self._numbers(sought, run, table)
        found = index.truths(Stored(run.terms, numbers), run.terms)
        distinct, which = np.unique(numbers[found == UNSURE], return_inverse=True)
        outcomes = np.empty(len(distinct), np.int8)
        for i, term in enumerate(run.terms.terms(distinct)):
            run.context.check()
            outcomes[i] = _truth(term and attempt(Call("in", (term, *index.near(term))), {}))
        found[found == UNSURE] = outcomes[which]
        return found

    def _same(self, arguments: Sequence[Expression], run: Execution, table: Solutions) -> Truths:
        sought, options = self._numbers(arguments[0], run, table), arguments[1:]
        constants = [option for option in options if isinstance(option, Term)]
        if constants:
            return np.where(sought < 0, np.int8(ERROR), np.isin(sought, run.terms.numbers(constants)))
        other = self._numbers(options[0], run, table)
        return np.where((sought < 0) | (other < 0), np.int8(ERROR), sought == other)

    def _numbers(self, expression: Expression, run: Execution, table: Solutions) -> AnyInts:
        return self._vector(expression, run, table).numbers(run.terms)

    def _vector(self, expression: Expression, run: Execution, table: Solutions) -> Vector:
        if isinstance(expression, str):
            return Stored(run.terms, table.column(expression))
        if isinstance(expression, Term):
            return Constant(expression, table.count)
        if table.count <= _FEW or not _ON_COLUMNS.allowed:
            return Stored(run.terms, self._scalar_numbers(expression, run, table))
        if isinstance(expression, Exists) or expression.name in _TESTS:
            truths = self._truths(expression, run, table)
            return Numeric(kinds.BOOLEAN, truths.astype(np.float64), truths != ERROR)
        found = self._called(expression, run, table)
        run.context.check()
        if found.unsure is None or not found.unsure.any():
            return found
        numbers = found.numbers(run.terms)
        numbers[found.unsure] = self._scalar_numbers(expression, run, table.where(found.unsure))
        return Stored(run.terms, numbers)

    def _called(self, call: Call, run: Execution, table: Solutions) -> Vector:
        name, arguments, count = call.name, call.arguments, table.count
        if name in ("if", "coalesce"):
            return Stored(run.terms, self._chosen(call, run, table))
        if name == "rand":
            return Numeric(kinds.DOUBLE, np.random.default_rng().random(count), np.ones(count, np.bool_))
        if name in ("uuid", "struuid", "bnode") and not arguments:
            return text_columns.fresh(name, count)
        vectors = [self._vector(argument, run, table) for argument in arguments]
        run.context.check()
        if len(constants := [vector.constant for vector in vectors if vector.constant]) == len(vectors):
            value = attempt(Call(name, tuple(constants)), {NOW: run.now})
            return Constant(value, count) if value else Stored(run.terms, np.full(count, -1, np.int32))
        if name in _COLUMN_FORMS:
            return _COLUMN_FORMS[name](*vectors)
        if name in _OF_SPACE:
            return _of_space(name, vectors[0], run)
        inputs: dict[Expression, AnyInts] = {str(i): vector.numbers(run.terms) for i, vector in enumerate(vectors)}
        groups, first = group_rows(list(inputs.values()))
        return Stored(
            run.terms, run.terms.numbers(list(_evaluated(Call(name, tuple(inputs)), run, inputs, first)))[groups]
        )

    def _chosen(self, call: Call, run: Execution, table: Solutions) -> Ints:
        """IF or COALESCE. Each argument sees only the rows that need it."""
        found = np.full(table.count, -1, np.int32)
        if call.name == "if":
            truths = self._truths(call.arguments[0], run, table)
            for outcome, branch in zip((TRUE, FALSE), call.arguments[1:], strict=True):
                found[truths == outcome] = self._numbers(branch, run, table.where(truths == outcome))
            return found
        for option in call.arguments:
            found[found < 0] = self._numbers(option, run, table.where(found < 0))
        return found

    def _scalar_truths(self, test: Expression, run: Execution, table: Solutions) -> Truths:
        groups, values = self._scalars(test, run, table)
        return np.fromiter(map(_truth, values), np.int8)[groups]

    def _scalar_numbers(self, expression: Expression, run: Execution, table: Solutions) -> Ints:
        groups, values = self._scalars(expression, run, table)
        return run.terms.numbers(list(values))[groups]

    def _scalars(
        self, expression: Expression, run: Execution, table: Solutions
    ) -> tuple[AnyInts, Iterator[Term | None]]:
        """Each row's group of rows with the same input, and the value of each group."""
        parts = subexpressions(expression)
        inputs: dict[Expression, AnyInts] = {name: table.column(name) for name in names_in(parts)}
        for part in parts:
            if isinstance(part, Exists):
                outcomes = run.terms.numbers([literals.FALSE, literals.TRUE])
                inputs[part] = outcomes[self._probes[part](run, table).astype(np.int8)]
        if NOW in parts:
            inputs[NOW] = run.terms.numbers([run.now]).repeat(table.count)
        if table.count <= _FEW or is_volatile(expression):
            groups = first = np.arange(table.count, dtype=np.int32)
        else:
            groups, first = group_rows(list(inputs.values()) or [np.zeros(table.count, np.int32)])
        return groups, _evaluated(expression, run, inputs, first)


def _of_space(name: str, vector: Vector, run: Execution) -> Vector:
    """A function that reads only a term's kind, datatype or language."""
    spaces, places = vector.spaces()
    is_test, results = name.startswith("is"), np.full(len(spaces) + 1, -1, np.int32)
    used = (
        np.arange(len(spaces))
        if is_test and len(spaces) <= _FEW_SPACES
        else np.flatnonzero(np.bincount(places + 1)[1:])
    )
    values = [attempt(Call(name, (Term("", folded(spaces[place])),)), {}) for place in used.tolist()]
    if is_test:
        results[used] = [value == literals.TRUE for value in values]
        return Numeric(kinds.BOOLEAN, results.astype(np.float64).take(places), places >= 0)
    results[used] = run.terms.numbers(values)
    return Stored(run.terms, results[places])


def _evaluated(
    expression: Expression, run: Execution, inputs: Mapping[Expression, AnyInts], rows: AnyInts
) -> Iterator[Term | None]:
    for start in range(0, len(rows), _TERMS_AT_ONCE):
        some = rows[start : start + _TERMS_AT_ONCE]
        columns = [run.terms.terms(column[some]) for column in inputs.values()]
        for terms in zip(*columns, strict=True) if columns else [()] * len(some):
            run.context.check()
            yield attempt(expression, dict(zip(inputs, terms, strict=True)))


def _truth(term: Term | None) -> int:
    try:
        return ERROR if term is None else literals.truth_of(term)
    except EvaluationError:
        return ERROR
