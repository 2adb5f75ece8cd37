"""The table with which a build says how it read each file."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...loaders.base.options import LoadOptions
from ...loaders.base.readings import Reading, collecting
from ..base.report import Cell, Report, Section

_MOST_LINES, _MOST_NAMES = 20, 3


@dataclass(frozen=True, repr=False)
class DryRun(Report):
    """What a build would hold, and how it would read each file."""

    nodes: int
    edges: int
    readings: tuple[Reading, ...]

    def _sections(self) -> list[Section]:
        return [reading_section(self.readings)]

    def __repr__(self) -> str:
        summary = f"Dry run: {self.nodes:,} nodes, {self.edges:,} edges. Nothing was written."
        return "\n\n".join(filter(None, [summary, super().__repr__()]))


def dry_run(source: Any, options: LoadOptions) -> DryRun:
    """Read all of a source, with the errors and warnings of a build, and write nothing."""
    from ...loaders.load import load

    with collecting() as readings:
        graph = load(source, options)
    return DryRun(graph.node_count, graph.edge_count, tuple(readings))


def reading_section(readings: Sequence[Reading]) -> Section:
    """A line for each reading. Among many, the files that were read alike share one."""
    groups: dict[object, list[Reading]] = defaultdict(list)
    for at, one in enumerate(readings):
        groups[replace(one, source="", rows=None) if len(readings) > _MOST_LINES else at].append(one)
    folder = os.path.commonprefix([one.source for one in readings if one.source.startswith(os.sep)]).rpartition(os.sep)
    rows: list[list[Cell]] = []
    for first, *others in groups.values():
        source = first.source.removeprefix(folder[0] + os.sep) if folder[0] else first.source
        source += f" and {len(others):,} more" if others else ""
        count = "" if first.rows is None else sum(one.rows or 0 for one in (first, *others))
        became = f"{first.became} {_first(first.names)}".strip()
        rows.append([source, became, first.columns, _first(first.spaces), count])
    header = ("file", "became", "id or ends", "ID spaces", "rows")
    shown = [at for at in range(len(header)) if any(row[at] != "" for row in rows)]
    return Section("", [header[at] for at in shown], [[row[at] for at in shown] for row in rows])


def _first(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMES]) + (f" and {len(names) - _MOST_NAMES:,} more" * (len(names) > _MOST_NAMES))
