"""The result formats, and how one is chosen. This module is light enough for `--help`."""

from enum import StrEnum
from pathlib import Path

from ...grammar_engine.base.errors import UsageError
from ..base.locations import public_name


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    JSONL = "jsonl"
    CSV = "csv"
    PARQUET = "parquet"
    SPARQL_JSON = "sparql-json"
    SPARQL_CSV = "sparql-csv"
    SPARQL_TSV = "sparql-tsv"
    SPARQL_XML = "sparql-xml"

    @property
    def needs_terms(self) -> bool:
        return self.startswith("sparql-")


RDF_FORMATS = ("nt", "nq", "ttl", "trig", "rdf", "jsonld")

_COMPRESSIONS = (".gz", ".gzip", ".bz2", ".xz", ".zst", ".zstd")
_BY_SUFFIX = {
    "": Format.TABLE,
    ".txt": Format.TABLE,
    ".json": Format.JSON,
    ".jsonl": Format.JSONL,
    ".ndjson": Format.JSONL,
    ".csv": Format.CSV,
    ".parquet": Format.PARQUET,
    ".srj": Format.SPARQL_JSON,
    ".srx": Format.SPARQL_XML,
}


def choose_format(name: str | None, output: str | None) -> Format:
    """The format named, or else the one that the output file's suffix stands for."""
    if name is not None:
        return Format(name)
    suffix = Path(public_name(output)).suffix.lower() if output else ""
    if suffix not in _BY_SUFFIX:
        raise UsageError(f"no format goes by the suffix {suffix}; name one with --format")
    return _BY_SUFFIX[suffix]


def rdf_format(name: str | None, output: str | Path | None) -> str | None:
    """The format of RDF that is named, or else that the output file's suffixes stand for; None for any other."""
    suffixes = [suffix for suffix in Path(output or "").suffixes if suffix.lower() not in _COMPRESSIONS]
    chosen = name or "".join(suffixes[-1:]).lower().removeprefix(".")
    return chosen if chosen in RDF_FORMATS else None
