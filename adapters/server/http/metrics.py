"""The server's counters, in Prometheus's text format."""

from collections.abc import Iterator
from itertools import accumulate

from ....grammar_engine.base.memory import BUDGET
from ..service import Service
from ..statistics import BUCKET_SECONDS, Report

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def metrics(service: Service) -> str:
    snapshots, figures = service.snapshots, service.gathered()
    (nodes, edges), progress = snapshots.served.version.graph.counts, snapshots.progress()
    single = {
        "snapshot_nodes": ("Nodes in the snapshot.", nodes),
        "snapshot_edges": ("Edges in the snapshot.", edges),
        "snapshot_age_seconds": ("Time since the snapshot was written.", snapshots.served.age),
        "snapshot_lag_seconds": ("Time since the snapshot was last known to equal the upstream.", snapshots.lag),
        "snapshot_current": ("1 if the snapshot was the newest to be had at the last look.", int(snapshots.is_current)),
        "snapshot_whole": ("1 if the snapshot holds only whole transactions.", int(progress["wholeTransactions"])),
        "feed_following": ("1 if the snapshot follows the plugin's feed.", int(progress["following"])),
        "feed_position": ("The id of the last transaction that the snapshot holds.", progress["feedPosition"]),
        "feed_lag_transactions": ("Committed transactions that the snapshot lacks.", progress["feedLag"]),
        "delta_changes": ("Changes that are laid over the store.", progress["deltaSize"]),
        "compactions_total": ("Times that the changes were compressed into the store.", progress["compactions"]),
        "refresh_failing": ("1 if something keeps the snapshot from being renewed.", int(bool(snapshots.problem))),
        "refreshes_total": ("Switches to a new snapshot.", figures.switches),
        "connections": ("Open connections.", figures.connections),
        "refused_connections_total": ("Connections that were over the limit.", figures.refused),
        "workers": ("Processes that serve connections.", figures.workers),
        "replaced_workers_total": ("Workers that ended and were replaced.", figures.replaced),
        "memory_reserved_bytes": ("Memory that running queries have reserved.", BUDGET.in_all),
        "memory_budget_bytes": ("Memory that running queries may reserve.", BUDGET.size),
    }
    lines = []
    for name, (meaning, value) in single.items():
        if value is not None:
            lines += [
                *_head(name, "counter" if name.endswith("_total") else "gauge", meaning),
                f"gramsim_{name} {value}",
            ]
    lines += _of_queries(figures.report)
    return "\n".join(lines) + "\n"


def _of_queries(report: Report) -> Iterator[str]:
    tallies = report.by_language.items()
    yield from _head("query_seconds", "histogram", "Time from a query's arrival to its last result.")
    for language, tally in tallies:
        for answerer, counts in tally.buckets.items():
            labels = f'language="{language}",answered_by="{answerer}"'
            for bound, count in zip([*BUCKET_SECONDS, "+Inf"], accumulate(counts), strict=True):
                yield f'gramsim_query_seconds_bucket{{{labels},le="{bound}"}} {count}'
            yield f"gramsim_query_seconds_sum{{{labels}}} {tally.seconds[answerer]}"
            yield f"gramsim_query_seconds_count{{{labels}}} {sum(counts)}"
    yield from _head("failed_queries_total", "counter", "Queries that ended in an error.")
    for language, tally in tallies:
        yield f'gramsim_failed_queries_total{{language="{language}"}} {tally.failures}'
    yield from _head("relayed_queries_total", "counter", "Queries that went to the upstream.")
    for _, tally in tallies:
        for reason, count in tally.reasons.items():
            yield f'gramsim_relayed_queries_total{{reason="{reason}"}} {count}'


def _head(name: str, kind: str, meaning: str) -> list[str]:
    return [f"# HELP gramsim_{name} {meaning}", f"# TYPE gramsim_{name} {kind}"]
