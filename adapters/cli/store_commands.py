"""The commands that look at a store itself."""

from typing import Annotated

from ...grammar_engine.base.errors import UsageError
from .. import stores
from . import arguments as arg
from .arguments import switch
from .printing import print_lines, print_report, wants_json
from .session import opened, working


def info(
    store: arg.Store,
    grammar: Annotated[bool, switch("--grammar", "Print the grammar's rules instead.")] = False,
    format: arg.ReportFormat = None,
    output: arg.Output = None,
) -> None:
    """Show counts, the schema and where the bytes go.

    \b
    Example:
      gramsim info social.gram --format json
    """
    as_json = wants_json(format, output)
    if grammar and as_json:
        raise UsageError("--grammar is text; the store's Parquet files hold the rules as tables")
    with opened(store) as snapshot:
        if grammar:
            print_lines(snapshot.grammar(), output)
        else:
            print_report(snapshot.info(), as_json, output)


def verify(store: arg.Store) -> None:
    """Read a whole store and check it for damage.

    \b
    Example:
      gramsim verify social.gram
    """
    with working():
        stores.verify(store)
    print_lines([f"{store} is whole."])
