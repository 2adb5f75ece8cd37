"""Loads any source as a Graph, and loads it again if it has changed."""

import json
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..grammar_engine.base.errors import UsageError
from ..grammar_engine.graph.plain import Graph
from .base.addresses import is_neo4j
from .base.containers import close_containers, file_on_disk
from .base.exported import MANIFEST, file_hash
from .base.options import NEO4J_OPTIONS, RDF_OPTIONS, LoadOptions
from .existing import Existing
from .plan import Plan, plan_of
from .sources import is_path

_OTHER_URI = re.compile(r"([a-z][a-z0-9+.-]+)://", re.IGNORECASE)


def load(source: Any, options: LoadOptions, existing: Existing | None = None) -> Graph:
    """The graph in `source`, with `metadata["source"]` saying how to read it again.

    A source is a path, a table, a list of these, a Neo4j URI or driver, an rdflib or NetworkX graph, or None where
    the options `nodes` and `relationships` name all the input. With `existing`, it is an update of that store.
    """
    sources = [] if source is None else list(source) if isinstance(source, list | tuple) else [source]
    whole = next((one for one in sources if is_neo4j(one) or _is_a(one, "rdflib") or _is_a(one, "networkx")), None)
    if whole is None:
        _refuse_remote(sources)
        with _closing_containers():
            plan = plan_of(sources, options)
            described = _describe(plan)
            plan = existing.planned(plan, described.get("sha256", {})) if existing else plan
            return _read(plan, described, existing)
    if len(sources) > 1:
        raise UsageError("a database or a graph object must be the only source")
    if is_neo4j(whole):
        from .neo4j.pull import pull

        options.only(NEO4J_OPTIONS, "a Neo4j database")
        return pull(whole, options)
    if _is_a(whole, "rdflib"):
        options.only(RDF_OPTIONS, "RDF")
        return _with_source(_read_rdf(whole, options, existing), {"kind": "memory"})
    from .documents.networkx import read_networkx

    options.only({"label_column", "type_column"}, "a NetworkX graph")
    return _with_source(read_networkx(whole, options), {"kind": "memory"})


def reload(
    metadata: Mapping[str, Any], options: LoadOptions, *, driver: Any = None, force: bool = False
) -> Graph | None:
    """The graph in the source that `metadata` records, or None if neither its content nor the options have changed."""
    source = metadata.get("source") or {}
    if source.get("kind") == "neo4j":
        from .neo4j.pull import pull_again

        return pull_again(metadata, options, driver, force)
    if source.get("kind") != "files":
        raise UsageError("this store was not built from files or a Neo4j database, so build it again to refresh it")
    if driver is not None:
        raise UsageError("this store was built from files, so a Neo4j driver does not apply")
    with _closing_containers():
        plan = plan_of(source["paths"], options.over(source["options"]))
        now = _describe(plan)
        return None if now == source and not force else _read(plan, now)


@contextmanager
def _closing_containers() -> Iterator[None]:
    try:
        yield
    finally:
        close_containers()


def _read(plan: Plan, source: dict[str, Any], existing: Existing | None = None) -> Graph:
    if plan.rdf_paths:
        plan.warn_of_unread([])
        return _with_source(_read_rdf(plan.rdf_paths, plan.options, existing), source)
    from .property_graph import read_property_graph

    return _with_source(read_property_graph(plan, existing), source)


def _read_rdf(sources: Any, options: LoadOptions, existing: Existing | None) -> Graph:
    """The triples of an update are only a part of a graph, so inference waits until they have joined the rest."""
    from .rdf.read import read_rdf

    graph = read_rdf(sources, options)
    if existing or not options.infer:
        return graph
    from .inference.infer import with_inferred

    return with_inferred(graph, options.infer)


def _with_source(graph: Graph, source: dict[str, Any]) -> Graph:
    return replace(graph, metadata={**graph.metadata, "source": source})


def _describe(plan: Plan) -> dict[str, Any]:
    """Taken before the files are read, so that a change during the read shows at the next refresh."""
    if plan.frames:
        return {"kind": "memory"}
    options = {name: list(value) if isinstance(value, tuple) else value for name, value in plan.options.given().items()}
    for option, side in (("nodes", "nodes"), ("relationships", "edges")):
        if option in options:
            groups = (group for group, _ in plan.groups if group.side == side)
            options[option] = [{group.name: [_absolute(path) for path in group.members]} for group in groups]
    paths = [file_on_disk(file.path) for file in (*plan.all_files(), *plan.models) if file.format]
    sources = plan.sources
    if is_path(plan.options.mapping):
        options["mapping"] = _absolute(plan.options.mapping)
        paths.append(file_on_disk(Path(_absolute(plan.options.mapping))))
    elif plan.mapping:
        options["mapping"] = json.loads(json.dumps(plan.options.mapping, default=_as_json))
        sources = sources or list(dict.fromkeys(file.root or file.path for file in plan.files))
    paths += [
        folder / MANIFEST for folder in dict.fromkeys(path.parent for path in paths) if (folder / MANIFEST).is_file()
    ]
    hashes = {_absolute(path): file_hash(path) for path in dict.fromkeys(paths)}
    return {"kind": "files", "paths": [_absolute(path) for path in sources], "options": options, "sha256": hashes}


def _as_json(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else os.fspath(value)


def _absolute(path: str | os.PathLike[str]) -> str:
    return os.path.abspath(os.path.expanduser(path))


def _is_a(source: Any, library: str, name: str = "Graph") -> bool:
    """An object of a library that nobody has imported cannot exist, so this imports none."""
    return isinstance(source, getattr(sys.modules.get(library), name, ()))


def _refuse_remote(sources: list[Any]) -> None:
    for source in sources:
        if isinstance(source, str) and (uri := _OTHER_URI.match(source)):
            raise UsageError(f"{uri[1]}:// is not a source; give local files, or a neo4j:// or bolt:// URI")
