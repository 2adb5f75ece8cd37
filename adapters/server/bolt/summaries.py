"""Failures and notifications in Neo4j's codes, and in the form that each version of Bolt gives them."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ....grammar_engine.base import errors
from .messages import Version

INVALID = "Neo.ClientError.Request.Invalid"
UNAUTHORIZED = "Neo.ClientError.Security.Unauthorized"
FORBIDDEN = "Neo.ClientError.Security.Forbidden"
NO_DATABASE = "Neo.ClientError.Database.DatabaseNotFound"
READ_ONLY = "Neo.ClientError.Statement.AccessMode"  # drivers take the codes for read-only databases as worth a retry
TIMED_OUT = "Neo.ClientError.Transaction.TransactionTimedOut"
TIMED_OUT_BY_CLIENT = TIMED_OUT + "ClientConfiguration"
TERMINATED = "Neo.ClientError.Transaction.Terminated"
OUTDATED = "Neo.TransientError.Transaction.Outdated"
UNAVAILABLE = "Neo.TransientError.General.DatabaseUnavailable"
TOO_MANY = "Neo.TransientError.Request.NoThreadsAvailable"
UNKNOWN = "Neo.DatabaseError.General.UnknownError"

_STATEMENT = "Neo.ClientError.Statement."
_BY_CLASS: tuple[tuple[type[Exception], str], ...] = (
    (errors.QueryCancelledError, TERMINATED),
    (errors.QueryTimeoutError, TIMED_OUT),
    (errors.MemoryInUseError, "Neo.TransientError.General.MemoryPoolOutOfMemoryError"),
    (errors.ResultTooLargeError, "Neo.ClientError.General.TransactionOutOfMemoryError"),
    (errors.QuerySyntaxError, _STATEMENT + "SyntaxError"),
    (errors.UnsupportedError, _STATEMENT + "UnsupportedOperationError"),
)
_BY_WORDS = (
    (re.compile(r"the parameter \$.* has no value"), _STATEMENT + "ParameterMissing"),
    (re.compile(r"by zero|overflow"), _STATEMENT + "ArithmeticError"),
    (re.compile(r"^expected |does not (?:apply to|take) an? |has no (?:field|property)"), _STATEMENT + "TypeError"),
    (re.compile(""), _STATEMENT + "ArgumentError"),
)
_NO_PROCEDURE = re.compile(r"^the procedure \S+ is not supported")
_GQL_ERRORS = {
    _STATEMENT + "SyntaxError": ("42001", "error: syntax error or access rule violation - invalid syntax"),
    _STATEMENT + "ArithmeticError": ("22000", "error: data exception"),
    _STATEMENT + "TypeError": ("22G03", "error: data exception - invalid value type"),
    INVALID: ("08N06", "error: connection exception - protocol error"),
}
_GENERAL_ERROR = ("50N42", "error: general processing exception - unexpected error")
_OUTCOMES = {
    "rows": {"gql_status": "00000", "status_description": "note: successful completion"},
    "omitted": {"gql_status": "00001", "status_description": "note: successful completion - omitted result"},
    "no rows": {"gql_status": "02000", "status_description": "note: no data"},
}


class Refusal(Exception):
    """A request that is answered with FAILURE."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code, self.message = code, message

    def metadata(self, version: Version) -> dict[str, Any]:
        if version < (5, 7):
            return {"code": self.code, "message": self.message}
        status, description = _GQL_ERRORS.get(self.code, _GENERAL_ERROR)
        return {"neo4j_code": self.code, "message": self.message, "gql_status": status, "description": description}


def refusal_for(error: errors.GramsimError) -> Refusal:
    """One of gramsim's errors, under the code that Neo4j has for its like."""
    code = next((code for kind, code in _BY_CLASS if isinstance(error, kind)), None)
    if isinstance(error, errors.QueryError) and _NO_PROCEDURE.search(error.reason):
        code = "Neo.ClientError.Procedure.ProcedureNotFound"
    elif code is None and isinstance(error, errors.QueryError):
        code = next(code for words, code in _BY_WORDS if words.search(error.reason))
    return Refusal(code or UNKNOWN, str(error))


class Notification(NamedTuple):
    code: str
    gql_status: str
    title: str
    description: str
    severity: str = "WARNING"
    category: str = "UNRECOGNIZED"


_UNKNOWN_NAMES = {
    "label": ("UnknownLabelWarning", "01N50"),
    "relationship type": ("UnknownRelationshipTypeWarning", "01N51"),
    "property": ("UnknownPropertyKeyWarning", "01N52"),
}
_UNKNOWN_NAME = re.compile(rf"the graph has no (?:node |relationship )??({'|'.join(_UNKNOWN_NAMES)})")


def notification_for(warning: str) -> Notification:
    if found := _UNKNOWN_NAME.match(warning):
        name, status = _UNKNOWN_NAMES[found[1]]
        return Notification(f"Neo.ClientNotification.Statement.{name}", status, f"Unknown {found[1]}", warning)
    return Notification("Gramsim.ClientNotification.Warning", "01000", "Warning", warning, category="GENERIC")


def answerer(reason: str | None, detail: str | None = None) -> dict[str, str]:
    """The entry `gramsim` of a summary. `detail` names what had it relayed, or warns of the snapshot's answer."""
    if reason is None:
        return {"answered_by": "snapshot", **({"warning": detail} if detail else {})}
    return {"answered_by": "upstream", "reason": str(reason), **({"detail": detail} if detail else {})}


def answerer_notification(reason: str | None, detail: str | None = None) -> Notification:
    text = "answered by the snapshot" if reason is None else f"answered by the upstream: {reason}"
    text += f" ({detail})" if detail else ""
    return Notification(
        "Gramsim.ClientNotification.AnsweredBy", "03000", "Who answered", text, "INFORMATION", "GENERIC"
    )


def wanted(notifications: Iterable[Notification], *settings: Mapping[str, Any]) -> list[Notification]:
    """Those that the client's filters let through. Later settings override earlier ones."""
    chosen = {key: value for each in settings for key, value in each.items() if value is not None}
    lowest = chosen.get("notifications_minimum_severity")
    off = chosen.get("notifications_disabled_classifications") or chosen.get("notifications_disabled_categories")
    return [
        each
        for each in notifications
        if lowest != "OFF"
        and (lowest != "WARNING" or each.severity == "WARNING")
        and not (isinstance(off, list) and each.category in off)
    ]


def add_outcome(summary: dict[str, Any], outcome: str, version: Version) -> None:
    if version >= (5, 6):
        summary["statuses"] = [_OUTCOMES[outcome]]


def add_notifications(summary: dict[str, Any], notifications: Iterable[Notification], version: Version) -> None:
    for each in notifications:
        entry: dict[str, Any] = {"title": each.title, "description": each.description}
        if version < (5, 6):
            entry |= {"code": each.code, "severity": each.severity, "category": each.category}
        else:
            entry |= {
                "neo4j_code": each.code,
                "gql_status": each.gql_status,
                "status_description": f"{'warn' if each.severity == 'WARNING' else 'info'}: {each.description}",
                "diagnostic_record": {"_severity": each.severity, "_classification": each.category},
            }
        summary.setdefault("notifications" if version < (5, 6) else "statuses", []).append(entry)
