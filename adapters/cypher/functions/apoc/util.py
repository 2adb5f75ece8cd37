"""`apoc.util.validatePredicate`, with which frameworks guard the reads that they authorise."""

from typing import Any

import numpy as np

from ...values.columns import Column, Constant, Numbers
from ...values.scalars import EvaluationError
from ..rules import Rule
from ..table import FUNCTIONS, Reads
from .base import declare


def _validate(fails: bool | None, message: str | None, values: list[Any] | None) -> bool:
    if fails is None:
        raise EvaluationError("the predicate to validate is null")
    if fails:
        raise EvaluationError(FUNCTIONS["apoc.text.format"].rule.scalar(message, values) if values else message)
    return True


def _validate_all(fails: Column, *message: Column) -> Column | None:
    """Only a row that fails needs a message."""
    passes = fails.value is False if isinstance(fails, Constant) else False
    if isinstance(fails, Numbers):
        passes = fails.nulls() is None and not np.any(fails.values)
    return Constant(True, len(fails)) if passes else None


declare("util.validatePredicate", "boolean string list -> boolean", Rule(_validate, _validate_all, True), Reads.FAILS)
