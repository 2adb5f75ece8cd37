"""Runs a pattern or a query under a trace, and reports what was done."""

from dataclasses import dataclass
from time import perf_counter

from ...grammar_engine.base.context import Sharpening, Step, Trace
from ..base.outline import outline
from ..base.report import Report, Section
from ..base.request import Language, Request


@dataclass(frozen=True, kw_only=True, repr=False)
class Explanation(Report):
    """How an answer came about. `print` shows it as tables."""

    semantics: str
    rows: int | None  # of a query; None for a pattern
    counts: dict[str, int]  # the nodes at each variable of a pattern; empty for a query
    variables: tuple[Sharpening, ...]  # each with variable, before and after
    steps: tuple[Step, ...]  # in order, each with stage, detail and seconds
    search_reasons: tuple[str, ...]  # empty where simulation was enough
    seconds: float

    def _sections(self) -> list[Section]:
        counts = ", ".join(f"{name}: {count:,}" for name, count in self.counts.items())
        result = counts or "no named variable" if self.rows is None else f"{self.rows:,} row{'s' * (self.rows != 1)}"
        searches = [("search", f"needed: {reason}") for reason in self.search_reasons] or [("search", "not needed")]
        summary = [
            ("semantics", self.semantics),
            ("result", result),
            *searches,
            ("time", f"{self.seconds * 1e3:.2f} ms"),
        ]
        variables = [(shown_name(found.variable), found.before, found.after) for found in self.variables]
        steps = [(i, step.stage, step.detail, step.seconds * 1e3) for i, step in enumerate(self.steps, 1)]
        return [
            Section("", (), summary),
            Section("Candidates before and after sharpening", ("variable", "before", "after"), variables),
            Section("Steps", ("", "stage", "detail", "ms"), steps),
        ]


def explain(language: Language, request: Request) -> Explanation:
    """The trace of the request's text, which is run as a query if it is one and otherwise as a pattern."""
    # Rows are always exact, so another semantics can only mean the query's pattern.
    as_query = request.semantics == "exact" and outline(request.text).is_query
    started = perf_counter()
    trace = request.context.trace = Trace()
    rows, counts = None, {}
    if as_query:
        rows = sum(table.num_rows for table in language.query(request))
    else:
        counts = {name: len(nodes) for name, nodes in language.match(request).sets.items()}
    return Explanation(
        semantics=request.semantics,
        rows=rows,
        counts=counts,
        variables=tuple(trace.variables),
        steps=tuple(trace.steps),
        search_reasons=tuple(dict.fromkeys(trace.search_reasons)),
        seconds=perf_counter() - started,
    )


def shown_name(variable: str) -> str:
    """A variable's name for people. One that the user did not write stands in brackets."""
    return f"({variable.strip()})" if variable.startswith(" ") else variable
