"""The tables of procedures and of SHOW commands, by their names in lower case. Import it when a query has one."""

from collections.abc import Iterable, Iterator
from typing import Any

from ..catalog import Catalog
from ..functions.listing import listed_functions
from ..values.frame import Execution
from .apoc_meta import META_PROCEDURES
from .apoc_path import PATH_PROCEDURES
from .apoc_util import VALIDATE
from .procedure import Procedure, listing
from .schema import SCHEMA_PROCEDURES
from .system import CONSTRAINTS, DATABASES, INDEXES, SYSTEM_PROCEDURES

__all__ = ["PROCEDURES", "SHOW_COMMANDS", "Procedure"]

PROCEDURES: dict[str, Procedure] = {
    found.name.lower(): found
    for found in (*SYSTEM_PROCEDURES, *SCHEMA_PROCEDURES, *META_PROCEDURES, *PATH_PROCEDURES, VALIDATE)
}

_ROLES = "*rolesExecution:LIST<STRING> *rolesBoostedExecution:LIST<STRING> *isDeprecated:BOOLEAN *deprecatedBy:STRING"


def _procedures(catalog: Catalog, run: Execution) -> Iterator[dict[str, Any]]:
    for found in sorted(PROCEDURES.values(), key=lambda found: found.name):
        arguments = [(argument.name, argument.type) for argument in found.arguments]
        yield {
            "name": found.name,
            "description": found.description,
            "mode": "READ",
            "worksOnSystem": False,
            "signature": f"{found.name}{_bracketed(arguments)} :: {_bracketed(found.types.items())}",
            "argumentDescription": _described(arguments),
            "returnDescription": _described(found.types.items()),
            "admin": False,
            "isDeprecated": False,
            "option": {"deprecated": False},
        }


def _functions(catalog: Catalog, run: Execution) -> Iterator[dict[str, Any]]:
    for found in sorted(listed_functions()):
        arguments = [(f"input{place}", spelled) for place, spelled in enumerate(found.parameters, 1)]
        yield {
            "name": found.name,
            "category": found.group,
            "description": "",
            "signature": f"{found.name}{_bracketed(arguments)} :: {found.result}",
            "isBuiltIn": not found.name.startswith("apoc."),
            "argumentDescription": _described(arguments),
            "returnDescription": found.result,
            "aggregating": found.group == "Aggregating",
            "isDeprecated": False,
        }


def _bracketed(fields: Iterable[tuple[str, str]]) -> str:
    return f"({', '.join(f'{name} :: {spelled}' for name, spelled in fields)})"


def _described(fields: Iterable[tuple[str, str]]) -> list[dict[str, Any]]:
    return [{"name": name, "type": spelled, "description": "", "isDeprecated": False} for name, spelled in fields]


SHOW_COMMANDS: dict[str, Procedure] = {
    "databases": DATABASES,
    "indexes": INDEXES,
    "constraints": CONSTRAINTS,
    "procedures": listing(
        "SHOW PROCEDURES",
        "The procedures that gramsim has.",
        "name:STRING description:STRING mode:STRING worksOnSystem:BOOLEAN *signature:STRING "
        f"*argumentDescription:LIST<MAP> *returnDescription:LIST<MAP> *admin:BOOLEAN {_ROLES} *option:MAP",
        _procedures,
    ),
    "functions": listing(
        "SHOW FUNCTIONS",
        "The functions that gramsim has.",
        "name:STRING category:STRING description:STRING *signature:STRING *isBuiltIn:BOOLEAN "
        f"*argumentDescription:LIST<MAP> *returnDescription:STRING *aggregating:BOOLEAN {_ROLES}",
        _functions,
    ),
}
