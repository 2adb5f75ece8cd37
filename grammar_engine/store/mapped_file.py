"""A file of arrays that is mapped into memory, so that processes share it and only the pages in use are resident.

The arrays come first, then a JSON description with a checksum for each megabyte, its checksum, and its length.
"""

import ctypes
import json
import mmap
import os
import struct
import weakref
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from ..base.array_cache import Made
from ..base.context import running_query

_CHUNK = 1 << 20
_ALIGNMENT = 64
_TRAILER = struct.Struct("<QQ")

# Python's own mmap keeps a descriptor open for each mapping, and a store may have hundreds of these files.
_LIBC = ctypes.CDLL(None, use_errno=True)
_LIBC.mmap.restype = ctypes.c_void_p
_LIBC.mmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_int64]
_LIBC.munmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t]
_LIBC.madvise.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int]


def write_arrays(file: BinaryIO, title: str, made: Made) -> None:
    """Write `made`. Only a reader that asks for the same `title` will take the file."""
    context, described, position = running_query(), {}, 0
    for name, array in made.items():
        data, checksums = np.ascontiguousarray(array).view(np.uint8), []
        for start in range(0, len(data), _CHUNK):
            context.check()
            checksums.append(xxh3_64_intdigest(data[start : start + _CHUNK].data))
            file.write(data[start : start + _CHUNK].data)
        described[name] = {"type": array.dtype.str, "start": position, "bytes": len(data), "checksums": checksums}
        position += len(data) + file.write(bytes(-len(data) % _ALIGNMENT))
    description = json.dumps({"title": title, "arrays": described}).encode()
    file.write(description + _TRAILER.pack(xxh3_64_intdigest(description), len(description)))
    file.flush()


class _Mapping:
    """The bytes of a file, for numpy. They are mapped for as long as an array uses them."""

    def __init__(self, descriptor: int, size: int) -> None:
        # Writable, so that kernels see one type of array. A write would go to a private copy of the page.
        self.address = _LIBC.mmap(None, size, mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_PRIVATE, descriptor, 0)
        if self.address == ctypes.c_void_p(-1).value:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        self.size = size
        weakref.finalize(self, _LIBC.munmap, self.address, size).atexit = False
        self.__array_interface__ = {"version": 3, "shape": (size,), "typestr": "|u1", "data": (self.address, False)}


class MappedFile:
    """Raises OSError or ValueError unless the file at `path` is whole and has this `title`."""

    def __init__(self, path: Path, title: str) -> None:
        with open(path, "rb") as file:
            status = os.fstat(file.fileno())
            self.identity = status.st_dev, status.st_ino
            self._described = _description(file, status.st_size, title)
            self._mapping = _Mapping(file.fileno(), status.st_size)
        data = np.asarray(self._mapping)
        self.arrays: dict[str, NDArray[Any]] = {
            name: data[entry["start"] : entry["start"] + entry["bytes"]].view(entry["type"])
            for name, entry in self._described.items()
        }
        self._unchecked = {name: set(range(len(entry["checksums"]))) for name, entry in self._described.items()}

    def is_intact(self, name: str, start: int = 0, end: int | None = None) -> bool:
        """Whether an array's bytes from `start` up to `end` have their checksums. Each chunk is read only once."""
        entry, unchecked = self._described[name], self._unchecked[name]
        end = entry["bytes"] if end is None else end
        for chunk in range(start // _CHUNK, -(-end // _CHUNK)) if unchecked else ():
            if chunk in unchecked:
                running_query().check()
                data = self.arrays[name].view(np.uint8)[chunk * _CHUNK :][:_CHUNK]
                if xxh3_64_intdigest(data.data) != entry["checksums"][chunk]:
                    return False
                unchecked.discard(chunk)
                if entry["bytes"] > _CHUNK:
                    self._let_go(entry["start"] + chunk * _CHUNK)
        return True

    def is_all_intact(self) -> bool:
        return all(map(self.is_intact, self.arrays))

    def _let_go(self, position: int) -> None:
        """A check is no reason for pages to stay resident. The system may have mapped those around them too."""
        start = max(position - position % mmap.PAGESIZE - 2 * _CHUNK, 0)
        size = min(5 * _CHUNK, self._mapping.size - start)
        _LIBC.madvise(self._mapping.address + start, size, mmap.MADV_DONTNEED)


def _description(file: BinaryIO, size: int, title: str) -> dict[str, Any]:
    file.seek(size - _TRAILER.size)
    checksum, length = _TRAILER.unpack(file.read(_TRAILER.size))
    end = size - _TRAILER.size - length
    file.seek(max(end, 0))
    if end < 0 or xxh3_64_intdigest(text := file.read(length)) != checksum:
        raise ValueError("the description is damaged")
    description = json.loads(text)
    described: dict[str, Any] = description["arrays"]
    if description["title"] != title or any(entry["start"] + entry["bytes"] > end for entry in described.values()):
        raise ValueError("the file holds something else")
    return described
