"""Evaluates an expression over a table: on whole columns where it can, else once for each distinct input."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from ....grammar_engine.base.arrays import AnyInts, Ints, Mask
from ....grammar_engine.base.buffers import take
from ....grammar_engine.graph.plain import Ids
from ..solutions import Run, Solutions
from ..syntax.algebra import Call, Exists, Expression, is_volatile, mentioned, names_in, subexpressions
from ..terms import kinds, literals
from ..terms.literals import EvaluationError
from ..terms.terms import Term
from . import text_functions, vectorised
from .functions import COMPARISONS, NOW, attempt
from .vectorised import ERROR, FALSE, TRUE, UNSURE, Truths

Probe = Callable[[Run, Solutions], Mask]
"""Tells for each solution whether an EXISTS holds."""

_FEW = 6  # for so few rows the scalar code is the faster
_BETWEEN_CHECKS = 4096
_OF_SPACE = ("lang", "datatype", "isiri", "isblank", "isliteral")
_TESTS = (*COMPARISONS, "&&", "||", "!", "bound", "in", "sameterm", "regex", "contains", "strstarts", "strends")


class Formula:
    """An expression, with a plan for each EXISTS in it."""

    def __init__(self, expression: Expression, probes: Mapping[Exists, Probe]) -> None:
        self.expression, self._probes = expression, probes
        self.names, self.is_volatile = mentioned(expression), is_volatile(expression)

    def holds(self, run: Run, table: Solutions) -> Mask:
        """Where the effective boolean value is true."""
        return np.asarray(self._truths(self.expression, run, table) == TRUE)

    def numbers(self, run: Run, table: Solutions) -> AnyInts:
        """The value in each row, or -1."""
        return self._numbers(self.expression, run, table)

    def _truths(self, test: Expression, run: Run, table: Solutions) -> Truths:
        found = self._column_truths(test, run, table)
        if found is None:
            return self._scalar_truths(test, run, table)
        if len(unsure := np.flatnonzero(found == UNSURE)):
            found[unsure] = self._scalar_truths(test, run, table.take(unsure))
        return found

    def _column_truths(self, test: Expression, run: Run, table: Solutions) -> Truths | None:
        if isinstance(test, Exists):
            return self._probes[test](run, table).astype(np.int8)
        if not isinstance(test, Call) or table.count <= _FEW:
            return None
        name, arguments = test.name, test.arguments
        if name == "!":
            found = self._truths(arguments[0], run, table)
            return np.where(found == ERROR, found, TRUE - found)
        if name in ("&&", "||"):
            return self._connected(arguments, TRUE if name == "||" else FALSE, run, table)
        if name == "in" and not is_volatile(test):
            return self._connected([Call("=", (arguments[0], option)) for option in arguments[1:]], TRUE, run, table)
        if name == "bound":
            return (self._numbers(arguments[0], run, table) >= 0).astype(np.int8)
        if name == "sameterm":
            return self._same(arguments, run, table)
        return vectorised.truths(test, run, table, self._numbers)

    def _connected(self, tests: Sequence[Expression], decisive: int, run: Run, table: Solutions) -> Truths:
        """OR or AND. Each test sees only the rows that those before it left open."""
        found, rows = np.full(table.count, TRUE - decisive, np.int8), np.arange(table.count)
        for test in tests:
            outcome = self._truths(test, run, table)
            found[rows[outcome == ERROR]] = ERROR
            found[rows[outcome == decisive]] = decisive
            rows, table = rows[outcome != decisive], table.where(outcome != decisive)
        return found

    def _same(self, arguments: Sequence[Expression], run: Run, table: Solutions) -> Truths:
        sought, options = self._numbers(arguments[0], run, table), arguments[1:]
        constants = [option for option in options if isinstance(option, Term)]
        if constants:
            return np.where(sought < 0, np.int8(ERROR), np.isin(sought, run.terms.numbers(constants)))
        other = self._numbers(options[0], run, table)
        return np.where((sought < 0) | (other < 0), np.int8(ERROR), sought == other)

    def _scalar_truths(self, test: Expression, run: Run, table: Solutions) -> Truths:
        groups, values = self._scalars(test, run, table)
        return np.fromiter(map(_truth, values), np.int8)[groups]

    def _numbers(self, expression: Expression, run: Run, table: Solutions) -> AnyInts:
        if isinstance(expression, str):
            return table.column(expression)
        if isinstance(expression, Term):
            return run.terms.numbers([expression]).repeat(table.count)
        found = self._column_numbers(expression, run, table) if table.count > _FEW else None
        return self._scalar_numbers(expression, run, table) if found is None else found

    def _column_numbers(self, expression: Call | Exists, run: Run, table: Solutions) -> AnyInts | None:
        if isinstance(expression, Exists) or expression.name in _TESTS:
            return run.terms.numbers([literals.FALSE, literals.TRUE, None])[self._truths(expression, run, table)]
        found = np.full(table.count, -1, np.int32)
        if expression.name == "if":
            truths = self._truths(expression.arguments[0], run, table)
            for outcome, branch in zip((TRUE, FALSE), expression.arguments[1:], strict=True):
                found[truths == outcome] = self._numbers(branch, run, table.where(truths == outcome))
            return found
        if expression.name == "coalesce":
            for option in expression.arguments:
                found[found < 0] = self._numbers(option, run, table.where(found < 0))
            return found
        if text_functions.has_column_form(expression):
            return self._text_numbers(expression, run, table)
        is_numeric = expression.name in vectorised.NUMERIC
        computed = vectorised.vector(expression, run, table, self._numbers) if is_numeric else None
        if computed is None:
            return None
        for kind in (kinds.INTEGER, kinds.DOUBLE):
            found[computed.kinds == kind] = number_terms(run, kind, computed.values[computed.kinds == kind])
        unsure = computed.kinds == kinds.OTHER
        found[unsure] = self._scalar_numbers(expression, run, table.where(unsure))
        return found

    def _text_numbers(self, expression: Call, run: Run, table: Solutions) -> Ints | None:
        run.context.check()
        texts = text_functions.on_columns(expression, lambda part: run.terms.ids(self._numbers(part, run, table)))
        if texts is None:
            return None
        found, terms, rows = np.empty(table.count, np.int32), texts.terms, np.flatnonzero(texts.sure)
        found[rows] = run.terms.bulk_numbers(Ids(take(terms.values, rows), terms.spaces, terms.space[rows]))
        found[~texts.sure] = self._scalar_numbers(expression, run, table.where(~texts.sure))
        return found

    def _scalar_numbers(self, expression: Expression, run: Run, table: Solutions) -> Ints:
        groups, values = self._scalars(expression, run, table)
        return run.terms.numbers(list(values))[groups]

    def _scalars(self, expression: Expression, run: Run, table: Solutions) -> tuple[AnyInts, Iterator[Term | None]]:
        """Each row's group of rows with the same input, and the value of each group."""
        parts = list(subexpressions(expression))
        inputs: dict[Expression, AnyInts] = {name: table.column(name) for name in names_in(parts)}
        for part in parts:
            if isinstance(part, Exists):
                outcomes = run.terms.numbers([literals.FALSE, literals.TRUE])
                inputs[part] = outcomes[self._probes[part](run, table).astype(np.int8)]
        if NOW in parts:
            inputs[NOW] = run.terms.numbers([run.now]).repeat(table.count)
        if is_volatile(expression) or table.count <= 1:
            groups = first = np.arange(table.count, dtype=np.int32)
        else:
            keys = {
                str(i): run.terms.spaces(column)[1] if _reads_space_only(parts, key) else column
                for i, (key, column) in enumerate(inputs.items())
            }
            groups, first = Solutions(table.count, keys).groups(keys)
        return groups, _evaluated(expression, run, inputs, first)


def number_terms(run: Run, kind: int, values: kinds.Floats) -> Ints:
    """The term numbers of computed integers, which a float holds exactly, floats or doubles."""
    bits, which = np.unique(values.astype(np.float64).view(np.int64), return_inverse=True)
    distinct = bits.view(np.float64).tolist()
    if kind == kinds.INTEGER:
        return run.terms.numbers([Term(str(int(value)), literals.INTEGER) for value in distinct])[which]
    return run.terms.numbers([literals.number_term(kind - kinds.INTEGER, value) for value in distinct])[which]


def _evaluated(
    expression: Expression, run: Run, inputs: Mapping[Expression, AnyInts], rows: AnyInts
) -> Iterator[Term | None]:
    for start in range(0, len(rows), _BETWEEN_CHECKS):
        run.context.check()
        some = rows[start : start + _BETWEEN_CHECKS]
        columns = [run.terms.terms(column[some]) for column in inputs.values()]
        for terms in zip(*columns, strict=True) if columns else [()] * len(some):
            yield attempt(expression, dict(zip(inputs, terms, strict=True)))


def _reads_space_only(parts: list[Expression], key: Expression) -> bool:
    """Whether all that counts about a variable is its term's kind, datatype or language."""
    readers = [part for part in parts if isinstance(part, Call) and key in part.arguments]
    return bool(readers) and all(reader.name in _OF_SPACE for reader in readers)


def _truth(term: Term | None) -> int:
    try:
        return ERROR if term is None else literals.truth_of(term)
    except EvaluationError:
        return ERROR
