"""Encodes and decodes SUCCESS messages. They repeat, and coding each afresh is a third of a short statement.

`marshal` makes a key of a map, and a fresh copy of one, at the speed of C. It never sees bytes from outside.
"""

import marshal
from functools import lru_cache
from typing import Any

from .bolt.messages import SUCCESS
from .bolt.packstream import Structure, pack
from .upstream.link import metadata_of

_MOST_BYTES = 1024
_PLAIN_FORMAT = 2  # of marshal; later ones write equal values differently, by how they are shared


def packed_success(metadata: dict[str, Any]) -> bytes:
    """The message, without its chunks."""
    try:
        key = marshal.dumps(metadata, _PLAIN_FORMAT)
    except ValueError:  # it holds a structure
        key = None
    return _packed(key) if key and len(key) <= _MOST_BYTES else pack(Structure(SUCCESS, [metadata]))


def metadata_in(summary: bytes) -> dict[str, Any]:
    """The map of an upstream's summary, which the caller may change."""
    kept = _marshalled(summary) if len(summary) <= _MOST_BYTES else None
    return metadata_of(summary) if kept is None else dict(marshal.loads(kept))


@lru_cache(maxsize=512)
def _packed(key: bytes) -> bytes:
    return pack(Structure(SUCCESS, [marshal.loads(key)]))


@lru_cache(maxsize=512)
def _marshalled(summary: bytes) -> bytes | None:
    try:
        return marshal.dumps(metadata_of(summary))
    except ValueError:
        return None
