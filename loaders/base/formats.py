"""The formats of input files, by the names that messages use."""

from dataclasses import dataclass
from pathlib import Path

CSV, PARQUET, ARROW, SHEET, RDF = "CSV", "Parquet", "Arrow", "Excel", "RDF"
JSON, GRAPHML, GEXF, GML, PAJEK, EDGE_LIST = "JSON", "GraphML", "GEXF", "GML", "Pajek", "NetworkX edge list"
ADJACENCY, KUZU = "adjacency list", "Kuzu schema"
TABLES = (CSV, SHEET, PARQUET, ARROW)
DOCUMENTS = (JSON, GRAPHML, GEXF, GML, PAJEK, EDGE_LIST, ADJACENCY)


@dataclass(frozen=True)
class File:
    """A file, a member of a zip archive (`data.zip/people.csv`) or a sheet of a workbook (`data.xlsx/People`)."""

    path: Path
    format: str | None  # None where it is not read
    root: Path | None = None  # the folder, archive or workbook in which it was found; None if the user named it
    problem: str = ""  # why it is not read
    is_text: bool = False  # whether only its name speaks against reading it as a table

    def as_table(self) -> "File":
        """The file as CSV, if the user says that it is a table and nothing in it says otherwise."""
        return File(self.path, CSV, self.root) if self.format is None and self.is_text else self
