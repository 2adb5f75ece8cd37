"""What gramsim's own exports add to neo4j-admin's format, so that reading them back loses nothing."""

import base64
import hashlib
import json
import re
from collections.abc import Callable
from dataclasses import astuple, is_dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.errors import SourceError
from ...grammar_engine.values.kinds import ARROW_TYPES, to_python
from .containers import DAMAGE, exists, open_binary

MANIFEST = "gramsim-export.json"
FORMAT = "gramsim-export"
IMPORT_ARGUMENTS = "neo4j-admin.args"
ESCAPED = "gramsim~"
ESCAPED_IDS = "gramsim-escaped"  # the setting of an id column in which some ids are escaped like names

_UNSAFE_NAME = re.compile(rf"^$|^[\s:~\ufeff]|\s$|[(){{}}\x00-\x1f]|^{ESCAPED}")


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The manifest of the export in `folder`, if there is one: `files` with their hashes, and what CSV cannot say."""
    path = folder / MANIFEST
    if not exists(path):
        return None
    try:
        with open_binary(path) as file:
            manifest: dict[str, Any] = json.load(file)
        shapes = {"files": dict, "metadata": dict, "array_delimiter": str}
        if manifest["format"] == FORMAT and all(isinstance(manifest[key], shape) for key, shape in shapes.items()):
            return manifest
    except (*DAMAGE, ValueError, KeyError, TypeError):
        pass
    raise SourceError("is damaged; export again, or delete it to read the tables without it", str(path))


def file_hash(path: Path) -> str:
    """The SHA-256 of a file's bytes."""
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise SourceError(f"cannot be opened: {error.strerror}", str(path)) from None


def escape_name(name: str, *, always: bool = False) -> str:
    """A key or an ID space as a header can hold it."""
    return ESCAPED + quote(name, safe="") if always or _UNSAFE_NAME.search(name) else name


def unescape_name(name: str) -> str:
    """The inverse of `escape_name`."""
    return unquote(name.removeprefix(ESCAPED)) if name.startswith(ESCAPED) else name


def replace_matching(texts: pa.Array, pattern: str, change: Callable[[str], str]) -> pa.Array:
    """`texts` with `change` applied to the few in which an RE2 pattern is found."""
    chosen = pc.match_substring_regex(texts, pattern).fill_null(False)
    return pc.replace_with_mask(texts, chosen, pa.array(map(change, texts.filter(chosen).to_pylist()), texts.type))


def to_exact_text(kind: str, values: pa.Array) -> pa.Array:
    """Values of any kind as JSON: a record is the list of its fields, and bytes are base64."""

    def plain(value: Any) -> Any:
        return (
            astuple(value) if is_dataclass(value) and not isinstance(value, type) else base64.b64encode(value).decode()
        )

    return pa.array([json.dumps(value, default=plain) for value in to_python(kind, values)], pa.large_string())


def from_exact_text(kind: str, text: str) -> pa.Array:
    """The inverse of `to_exact_text`, for one value. Raises ValueError if `text` is not of this kind."""

    def restored(value: Any, arrow: pa.DataType) -> Any:
        if pa.types.is_large_list(arrow):
            return [restored(item, arrow.value_type) for item in value]
        if pa.types.is_struct(arrow):
            return {field.name: restored(item, field.type) for field, item in zip(arrow, value, strict=True)}
        return base64.b64decode(value) if pa.types.is_large_binary(arrow) else value

    try:
        return pa.array([restored(json.loads(text), ARROW_TYPES[kind])], ARROW_TYPES[kind])
    except (TypeError, OverflowError) as error:
        raise ValueError(str(error)) from None
