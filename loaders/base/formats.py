"""The formats of input files, by the names that messages use."""

from dataclasses import dataclass
from pathlib import Path

CSV, PARQUET, ARROW, JSON, GRAPHML, RDF = "CSV", "Parquet", "Arrow", "JSON", "GraphML", "RDF"


@dataclass(frozen=True)
class File:
    path: Path
    format: str | None  # None where it is none that gramsim reads
    root: Path | None = None  # the folder in which it was found; None if the user named it
