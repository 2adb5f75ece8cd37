"""The options of every loader. Their names are the keywords of `gramsim.build` and the flags of `gramsim build`."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from ...grammar_engine.base.errors import UsageError, suggest

_COLUMN_OPTIONS = ("id_type", "id_column", "label_column", "source_column", "target_column", "type_column")
TABLE_OPTIONS = frozenset({"nodes", "relationships", "skip_bad_lines", "array_delimiter", *_COLUMN_OPTIONS})
DOCUMENT_OPTIONS = frozenset({"encoding", "skip_bad_lines", "label_column", "type_column"})
JSON_OPTIONS = DOCUMENT_OPTIONS | {*_COLUMN_OPTIONS, "kind_columns"}
ADJACENCY_OPTIONS = frozenset({"encoding", "skip_bad_lines", "adjacency_list", "delimiter", "id_type"})
COLUMNAR_OPTIONS = TABLE_OPTIONS | {"mapping", "kind_columns"}
SHEET_OPTIONS = COLUMNAR_OPTIONS | {"no_header", "null", "decimal", "date_order", "text_columns", "list_columns"}
_SYNTAX_OPTIONS = ("delimiter", "quote", "escape", "comment", "short_rows", "unquoted_commas")
CSV_OPTIONS = SHEET_OPTIONS | {"encoding", *_SYNTAX_OPTIONS}
RDF_OPTIONS = frozenset(
    {"encoding", "base", "strict", "skip_bad_lines", "parser", "syntax", "allow_remote_contexts", "infer"}
)
NEO4J_OPTIONS = frozenset({"database", "username", "password", "labels", "types", "properties", "keys"})
INFERENCES = ("rdfs", "owl-rl")


@dataclass(frozen=True, kw_only=True)
class LoadOptions:
    """How to read a source. None means that the loader finds out by itself."""

    # Any text file
    encoding: str | None = None
    skip_bad_lines: bool = False  # leave out and count bad RDF lines, ragged rows, repeated ids and dangling edges
    unpack_limit: int | str | None = None  # the most that one zip archive or workbook may unpack to, such as "2GB"

    # Node and edge tables. Each of `nodes` and `relationships` is a list of groups as neo4j-admin takes them
    # ("Label:Other=head.csv,part.csv") or of tables, or a mapping from labels or a type to files or tables.
    nodes: Any = ()
    relationships: Any = ()
    mapping: Any = None  # the path of a TOML file or of a Data Importer model, or what either holds as a dict
    id_type: str | None = None  # "string" or "integer", for the id columns whose header does not say
    id_column: str | None = None
    label_column: str | None = None
    source_column: str | None = None
    target_column: str | None = None
    type_column: str | None = None
    kind_columns: Sequence[str] | None = None  # of an edge's two ends, where ids are unique only within a kind; "none"
    adjacency_list: bool = False  # a text file with no header has a node and its neighbours on each line

    # CSV
    delimiter: str | None = None  # one character, or "tab"
    array_delimiter: str | None = None  # between labels and between list items; ";" if None
    quote: str | None = None  # '"' if None; "none" where fields are never quoted
    escape: str | None = None  # the character before a quote inside quotes, where that quote is not doubled
    decimal: str | None = None  # "." or ","
    date_order: str | None = None  # "dmy" or "mdy": how to read 01/02/2024
    text_columns: Sequence[str] | None = None  # columns without a declared type that stay text; "*" is all of them
    list_columns: Sequence[str] | None = None  # columns of lists, in brackets or with the array delimiter
    null: Sequence[str] | None = None  # the texts that stand for no value
    comment: str | None = None  # the character that begins a line to leave out, or "none"
    no_header: bool = False  # a file with no known header begins with a row
    short_rows: bool = False  # the last fields of a row may be missing
    unquoted_commas: bool = False  # in a row that is too long, a delimiter with a space after it is text

    # RDF
    base: str | None = None
    strict: bool = False
    parser: str | None = None
    syntax: str | None = None
    allow_remote_contexts: bool = False
    infer: str | None = None  # "rdfs" or "owl-rl": add the triples that the ontology among the data entails

    # Neo4j
    database: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    labels: Sequence[str] | None = None
    types: Sequence[str] | None = None
    properties: Sequence[str] | None = None
    keys: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.infer not in (None, *INFERENCES):
            raise UsageError(f"--infer takes {' or '.join(INFERENCES)}, not {self.infer!r}")
        for name in ("kind_columns", "text_columns", "list_columns", "null", "labels", "types", "properties", "keys"):
            value = getattr(self, name)
            if value is not None:
                object.__setattr__(self, name, (value,) if isinstance(value, str) else tuple(value))
        if self.kind_columns not in (None, ("none",)) and len(self.kind_columns or ()) != 2:
            raise UsageError("--kind-columns takes the column of the source's kind and that of the target's, or none")
        for name in ("nodes", "relationships"):
            value = getattr(self, name)
            if value is None or (isinstance(value, list | tuple | Mapping) and not value):
                object.__setattr__(self, name, ())

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        values = ((option, getattr(self, option.name)) for option in fields(self))
        # Identity, because a table cannot be compared; None, False and () each exist once.
        return {option.name: value for option, value in values if value is not option.default}

    def only(self, allowed: Collection[str], source: str) -> None:
        """Raise UsageError if an option is given that is not `allowed` for this kind of `source`."""
        if self.infer and "rdf" not in source.lower():
            raise UsageError(f"--infer follows an RDFS or OWL ontology, so it needs RDF and does not apply to {source}")
        flags = ["--" + name.replace("_", "-") for name in self.given() if name not in allowed]
        if flags:
            raise UsageError(f"{' and '.join(flags)} {'does' if len(flags) == 1 else 'do'} not apply to {source}")

    def over(self, earlier: Mapping[str, Any]) -> "LoadOptions":
        """These options, with those of an earlier load for the ones that are not given."""
        known = {option.name for option in fields(self)}
        return replace(self, **{name: value for name, value in earlier.items() if name in known} | self.given())


def options_of(keywords: dict[str, Any]) -> LoadOptions:
    """The loader options that a caller named. A misspelt one is a UsageError."""
    known = [option.name for option in fields(LoadOptions)]
    for name in keywords:
        if name not in known:
            raise UsageError(f"there is no option {name}{suggest(name, known)}")
    return LoadOptions(**keywords)
