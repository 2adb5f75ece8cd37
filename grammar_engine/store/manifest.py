"""The manifest, which names every file of a store, and the names that those files may have."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..base.errors import DamagedStoreError, StoreVersionError

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
INDEX_FOLDER = ".index"
COUNTS = ("nodes", "edges", "rules", "runs")

Manifest = dict[str, Any]
ShardEntry = dict[str, Any]
FileEntry = dict[str, Any]

_FILE_NAME = re.compile(
    r"(shard\d+-)?(labels|types|rules|start_rule|rule_edges|runs|id_spaces|ids|node_map|(node|edge)_[a-z_]+)"
    r"-[0-9a-f]{16}\.parquet"
)
_SIGNATURE = re.compile(rb'\s*\{\s*"format"\s*:\s*"gramsim"')
_BLANK = "0" * 64


def make_manifest(shards: Sequence[ShardEntry], node_count: int, metadata: Mapping[str, Any]) -> Manifest:
    """The manifest of a store made of `shards`. It holds no time, so that the same graph gives the same bytes."""
    counts = {name: sum(shard[name] for shard in shards) for name in COUNTS} | {"nodes": node_count}
    head = {"format": "gramsim", "format_version": FORMAT_VERSION, "checksum": _BLANK}
    return head | counts | {"metadata": dict(metadata), "shards": list(shards)}


def seal(manifest: Manifest) -> bytes:
    """The manifest's file. Its checksum is the SHA-256 of the same bytes with zeros in the checksum's place."""
    blank = (json.dumps(manifest | {"checksum": _BLANK}, indent=1) + "\n").encode()
    return blank.replace(_BLANK.encode(), hashlib.sha256(blank).hexdigest().encode(), 1)


def unseal(data: bytes, store: str) -> Manifest:
    """The manifest in `data`, once its version, checksum and shape are known to be right."""
    try:
        manifest = json.loads(data)
    except (ValueError, RecursionError):
        raise damaged(store, f"{MANIFEST} is cut short or altered") from None
    version = manifest.get("format_version") if isinstance(manifest, dict) else None
    if type(version) is int and version > FORMAT_VERSION:
        raise StoreVersionError(
            f"the store {store} is too new: it has format version {version}, and this release reads up to "
            f"version {FORMAT_VERSION}; upgrade gramsim"
        )
    checksum = ascii(manifest.get("checksum"))[1:-1] if version == FORMAT_VERSION else ""
    if hashlib.sha256(data.replace(checksum.encode(), _BLANK.encode(), 1)).hexdigest() != checksum:
        raise damaged(store, f"{MANIFEST} was altered: its checksum does not match")
    if not _is_well_formed(manifest):
        raise damaged(store, f"{MANIFEST} does not describe a store")
    return dict(manifest)


def damaged(store: str, reason: str) -> DamagedStoreError:
    """The error for a store that cannot be trusted."""
    return DamagedStoreError(f"the store {store} is damaged: {reason}; build it again or restore a copy")


def file_entries(manifest: Manifest) -> Iterator[FileEntry]:
    """Every file that the manifest names."""
    return (entry for shard in manifest["shards"] for entry in shard["files"])


def is_store_file(name: str) -> bool:
    """Whether gramsim gives its tables names like this one. No other file in a store's folder is ever touched."""
    return _FILE_NAME.fullmatch(name) is not None


def is_manifest(data: bytes) -> bool:
    """Whether `data` starts as gramsim's manifests do; other programs call their files manifest.json too."""
    return _SIGNATURE.match(data) is not None


def _is_well_formed(manifest: Any) -> bool:
    if not _has(manifest, metadata=dict, shards=list) or not _has_counts(manifest) or not manifest["shards"]:
        return False
    shards = manifest["shards"]
    if not all(_has(shard, files=list, id_type=str) and _has_counts(shard) for shard in shards):
        return False
    return (
        all(_is_file_entry(entry) for entry in file_entries(manifest))
        and all(manifest[name] == sum(shard[name] for shard in shards) for name in COUNTS[1:])
        and _owns_each_node_once(shards, manifest["nodes"])
    )


def _owns_each_node_once(shards: list[Any], node_count: int) -> bool:
    if len(shards) == 1 and "owns" not in shards[0]:
        return bool(shards[0]["nodes"] == node_count)
    end = 0
    for shard in shards:
        if not _has(shard, owns=list) or [type(bound) for bound in shard["owns"]] != [int, int]:
            return False
        if shard["owns"][0] != end or not 0 <= shard["owns"][1] - end <= shard["nodes"]:
            return False
        end = shard["owns"][1]
    return end == node_count


def _is_file_entry(entry: Any) -> bool:
    if not _has(entry, name=str, table=str, bytes=int, sha256=str) or not is_store_file(entry["name"]):
        return False
    keys = entry.get("keys", [])
    return isinstance(keys, list) and all(_has(key, key=str, rows=int, row_groups=int) for key in keys)


def _has_counts(entry: Any) -> bool:
    return all(type(entry.get(name)) is int and entry[name] >= 0 for name in COUNTS)


def _has(entry: Any, **types: type) -> bool:
    return isinstance(entry, dict) and all(type(entry.get(name)) is kind for name, kind in types.items())
