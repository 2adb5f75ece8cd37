"""Checks a procedure call, or a SHOW command, against what the procedure takes and gives."""

from ....grammar_engine.base.errors import UnsupportedError, suggest
from ..syntax import tree as s
from .logical import CallProcedure, conjuncts
from .scope import ExpressionResolver, Scope


def resolve_procedure(
    resolver: ExpressionResolver, clause: s.CallProcedure, scope: Scope, is_alone: bool
) -> CallProcedure:
    """The operation for a call, whose columns are added to `scope`. One that stands alone may leave out more."""
    names, known = resolver.names, resolver.names.procedures(clause.is_show)
    procedure = known.get(clause.name.lower())
    if procedure is None:
        hint = suggest(clause.name, (other.name for other in known.values()))
        raise UnsupportedError(f"the procedure {clause.name} is not supported{hint}", names.text, clause.at)
    required = [argument.name for argument in procedure.arguments if argument.required]
    if not is_alone and (clause.arguments is None or (not clause.items and procedure.outputs)):
        raise names.invalid("inside a query, a procedure call needs parentheses, and YIELD with names", clause.at)
    given = clause.arguments
    given = tuple(s.Parameter(name, at=clause.at) for name in required) if given is None else given
    if not len(required) <= len(given) <= len(procedure.arguments):
        counts = " to ".join(map(str, dict.fromkeys([len(required), len(procedure.arguments)])))
        raise names.invalid(
            f"{procedure.name} takes {counts} argument{'s' * (counts != '1')}, not {len(given)}", clause.at
        )
    arguments = tuple(resolver.value(argument, scope) for argument in given)

    columns = procedure.shown if clause.items is None else procedure.outputs
    outputs = {}
    for item in clause.items or [s.Item(s.Variable(column), column, at=clause.at) for column in columns]:
        (column,) = s.variables_in(item.expression)
        if column not in procedure.outputs:
            hint = suggest(column, procedure.outputs)
            raise names.invalid(f"{procedure.name} gives no column {column}{hint}", item.at)
        if item.name in scope:
            raise names.invalid(f"the variable {item.name} is already defined", item.at)
        scope[item.name] = names.declare(item.name, procedure.outputs[column])
        outputs[scope[item.name]] = column
    conditions = [] if clause.where is None else conjuncts(resolver.condition(clause.where, scope))
    if clause.only:
        outputs[hidden := names.declare(None, "any")] = clause.only[0]
        conditions.append(s.Binary("=", s.Variable(hidden), s.Literal(clause.only[1]), at=clause.at))
    name = "show " * clause.is_show + clause.name.lower()
    return CallProcedure(procedure, arguments, outputs, clause.at, tuple(conditions), clause.optional, name)
