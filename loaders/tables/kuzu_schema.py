"""Reads the schema that `EXPORT DATABASE` writes in Kuzu and Ladybug, as a mapping of the tables beside it."""

import re
from collections.abc import Sequence
from pathlib import Path

from ...grammar_engine.base.errors import SourceError
from ..base.containers import exists
from ..base.formats import KUZU, File
from ..base.header import EDGES, NODES
from ..base.text import open_utf8, read_text
from .mapping import Entry, Key, TableMapping

_SCRIPTS = ("copy.cypher", "index.cypher", "macro.cypher")
_NAME = r"(`[^`]+`|\w+)"
_TABLE = re.compile(
    rf"(?is)\s*CREATE\s+(NODE|REL)\s+TABLE\s+(?:GROUP\s+)?(?:IF\s+NOT\s+EXISTS\s+)?{_NAME}\s*\((.*)\)\s*"
)
_TOKEN = re.compile(r"""`[^`]*`|'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|.""", re.DOTALL)
_TYPES = {  # a type that is not here, such as STRUCT or INTERVAL, stays text
    **dict.fromkeys(("SERIAL", "INT", "INT8", "INT16", "INT32", "INT64", "UINT8", "UINT16", "UINT32"), "long"),
    **dict.fromkeys(("FLOAT", "DOUBLE", "REAL", "DECIMAL"), "double"),
    **dict.fromkeys(("TIMESTAMP", "TIMESTAMP_NS", "TIMESTAMP_MS", "TIMESTAMP_SEC"), "localdatetime"),
    "BOOL": "boolean",
    "BOOLEAN": "boolean",
    "DATE": "date",
    **dict.fromkeys(("UINT64", "INT128", "TIMESTAMP_TZ"), ""),  # these are inferred, since not every value fits a kind
}


def is_kuzu_script(file: File, files: Sequence[File]) -> bool:
    """Whether this is one of the other scripts of an export, which hold no data."""
    return file.path.name in _SCRIPTS and any(
        other.format == KUZU and other.path.parent == file.path.parent for other in files
    )


def read_kuzu_schema(path: Path) -> TableMapping:
    """A section for each table of nodes, and for each pair of tables that a table of relationships joins."""
    script = path.with_name("copy.cypher")
    copies = read_text(script) if exists(script) else ""
    found = re.search(r"(?i)delim\s*=\s*['\"](\\t|.)['\"]", copies)
    delimiter = found[1].replace("\\t", "\t") if found else ","
    entries: list[Entry] = []
    for statement in _split(read_text(path), ";"):
        if table := _TABLE.fullmatch(statement):
            entries += _entries(table[1].upper() == "NODE", table[2].strip("`"), _split(table[3], ","), path, delimiter)
        elif re.match(r"(?i)\s*CREATE\s+(NODE|REL|RDF)", statement):
            raise SourceError(
                f"is a Kuzu schema with a table that gramsim cannot follow: {statement.strip()[:80]}", str(path)
            )
    if not entries:
        raise SourceError("is not the schema of an export of Kuzu or Ladybug: it creates no table", str(path))
    escape = re.search(r"(?i)escape\s*=\s*['\"]\\\\?['\"]", copies)
    options = {"delimiter": delimiter, "comment": "none"} | ({"escape": "\\"} if escape else {})
    return TableMapping(str(path), tuple(sorted(entries, key=lambda entry: entry.side != NODES)), options=options)


def _entries(are_nodes: bool, name: str, parts: list[str], schema: Path, delimiter: str) -> list[Entry]:
    """A file has a table's columns in their order, after the keys of both ends if it holds relationships."""
    pairs, key, types = [], None, {}
    for part in map(str.strip, parts):
        if found := re.fullmatch(rf"(?i)FROM\s+{_NAME}\s+TO\s+{_NAME}", part):
            pairs.append((found[1].strip("`"), found[2].strip("`")))
        elif found := re.fullmatch(rf"(?i)PRIMARY\s+KEY\s*\(\s*{_NAME}\s*\)", part):
            key = found[1].strip("`")
        elif found := re.fullmatch(rf"(?s){_NAME}\s+(\w+)(\([\d, ]*\))?(\[\d*\](?!\[))?(.*)", part):
            is_nested = found[5].startswith(("[", "("))
            word = "string" if is_nested else _TYPES.get(found[2].upper(), "string")
            types[found[1].strip("`")] = word + "[]" * bool(found[4])
            key = found[1].strip("`") if re.search(r"(?i)PRIMARY\s+KEY", found[5]) else key
    if not (key in types if are_nodes else pairs):
        raise SourceError(f"gives the table {name} no {'primary key' if are_nodes else 'FROM and TO'}", str(schema))
    names = (*types,) if are_nodes else ("(from)", "(to)", *types)
    properties = {column: names.index(column) + 1 for column in types}
    declared = {column: word for column, word in types.items() if word.removesuffix("[]")}
    lists = tuple(column for column, word in types.items() if word.endswith("[]"))
    entries = []
    for pair in (None,) if are_nodes else pairs:
        stems = [name] if pair is None else ["_".join((name, *pair)), *[name] * (len(pairs) == 1)]
        files = [schema.with_name(stem + suffix) for stem in stems for suffix in (".parquet", ".csv", ".csv.gz")]
        file = next(filter(exists, files), None)
        if file is None:
            raise SourceError(f"has the table {name}, but {stems[0]}.csv or .parquet is not beside it", str(schema))
        is_text = file.suffix != ".parquet"
        header = names if is_text and not _has_header(file, names, delimiter) else None
        keys = (Key((properties[key or ""],), name),) if pair is None else (Key((1,), pair[0]), Key((2,), pair[1]))
        side = NODES if are_nodes else EDGES
        entries.append(Entry(side, (file.name,), name, keys, None, properties, declared, header, lists=lists))
    return entries


def _has_header(file: Path, names: Sequence[str], delimiter: str) -> bool:
    """An export has one only if it was asked for. It names the columns as a query would: `a.name`, `r.since`."""
    with open_utf8(file) as stream:
        cells = [cell.strip('"') for cell in stream.readline().decode().strip().split(delimiter)]
    return len(cells) == len(names) and all(
        re.fullmatch(r"[ab]\..+|from|to" if name in ("(from)", "(to)") else rf"([ar]\.)?`?{re.escape(name)}`?", cell)
        for cell, name in zip(cells, names, strict=True)
    )


def _split(text: str, separator: str) -> list[str]:
    """The parts between separators that stand outside quotes and brackets."""
    parts, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("(", "[")) - (token in (")", "]"))
        if token == separator and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return parts
