"""The SPARQL queries of the benchmarks: our own, and those that lie beside the public data."""

import json
import tomllib
from pathlib import Path

from .harness import DATA, WORKLOADS


def own_queries():
    return json.loads(Path(__file__).with_name("sparql_queries.json").read_text())


def building_queries():
    """Small queries, such as an application that runs a building sends."""
    file = tomllib.loads(Path(__file__).with_name("sparql_buildings.toml").read_text())
    return [
        {"name": name, "suite": "buildings", "data": "rdf-brick-buildings", "query": file["prologue"] + text}
        for name, text in file["queries"].items()
    ]


def public_queries(name):
    """Those queries of a workload file whose data is present."""
    path = WORKLOADS / f"{name}.json"
    return [query for query in json.loads(path.read_text()) if (DATA / query["data"]).exists()] if path.exists() else []
