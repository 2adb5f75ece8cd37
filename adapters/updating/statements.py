"""Runs a statement of either language on a draft."""

from ..base.request import Request
from ..store_version import is_sparql
from .draft import Draft


def run_statement(draft: Draft, request: Request, *, replaces: bool) -> None:
    if is_sparql(request.text):
        from .from_sparql import run_update

        request.context.call(run_update, draft, request)
    else:
        from .from_cypher import run_cypher

        request.context.call(run_cypher, draft, request, replaces=replaces)
