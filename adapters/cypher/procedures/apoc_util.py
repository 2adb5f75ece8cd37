"""`apoc.util.validate`, which gives no rows of its own and fails the query where its predicate holds."""

from collections.abc import Sequence

import numpy as np

from ..catalog import Catalog
from ..functions.registry import function_named
from ..functions.rules import apply
from ..values.columns import Column
from ..values.frame import Execution
from .procedure import Argument, Output, procedure


def _validate(catalog: Catalog, given: Sequence[Column], count: int, run: Execution) -> Output:
    function = function_named("apoc.util.validatepredicate")
    assert function is not None
    apply(function.rule, given, run)
    return np.arange(count), {}


VALIDATE = procedure(
    "apoc.util.validate",
    "Fails with the message if the predicate is true.",
    "",
    _validate,
    Argument("predicate", "BOOLEAN"),
    Argument("message", "STRING"),
    Argument("params", "LIST<ANY>"),
)
