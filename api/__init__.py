"""Fast Cypher and SPARQL pattern matching on grammar-compressed snapshots of Neo4j and RDF graphs.

`build` makes a store from a source and `open` opens one; both give a `Snapshot`.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .adapters.reports.explain import Explanation
    from .adapters.reports.info import Info
    from .adapters.reports.matches import Matches
    from .adapters.reports.write_report import WriteReport
    from .adapters.snapshot import Snapshot
    from .adapters.stores import build, open, verify
    from .adapters.updating.difference import Difference
    from .grammar_engine.base.errors import (
        DamagedStoreError,
        GramsimError,
        GramsimWarning,
        QueryError,
        QuerySyntaxError,
        QueryTimeoutError,
        ResultTooLargeError,
        SourceError,
        StoreError,
        StoreVersionError,
        UnsupportedError,
        UsageError,
        WriteError,
    )
    from .grammar_engine.base.memory import limit_memory

__version__ = "0.1.0"

__all__ = [
    "DamagedStoreError",
    "Difference",
    "Explanation",
    "GramsimError",
    "GramsimWarning",
    "Info",
    "Matches",
    "QueryError",
    "QuerySyntaxError",
    "QueryTimeoutError",
    "ResultTooLargeError",
    "Snapshot",
    "SourceError",
    "StoreError",
    "StoreVersionError",
    "UnsupportedError",
    "UsageError",
    "WriteError",
    "WriteReport",
    "build",
    "limit_memory",
    "open",
    "verify",
]

if not TYPE_CHECKING:
    # Names load on first use, so that `gramsim --help` and the rdflib plugin list pay for neither Arrow nor numba.
    _MODULES = dict.fromkeys(__all__, ".grammar_engine.base.errors") | {
        "Difference": ".adapters.updating.difference",
        "Explanation": ".adapters.reports.explain",
        "Info": ".adapters.reports.info",
        "Matches": ".adapters.reports.matches",
        "Snapshot": ".adapters.snapshot",
        "WriteReport": ".adapters.reports.write_report",
        "build": ".adapters.stores",
        "limit_memory": ".grammar_engine.base.memory",
        "open": ".adapters.stores",
        "verify": ".adapters.stores",
    }

    def __getattr__(name):
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(_import_module(_MODULES[name], __name__), name)
        return globals()[name]

    def __dir__():
        return [*__all__, "__version__"]
