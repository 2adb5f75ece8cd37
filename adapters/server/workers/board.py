"""The few numbers that all of a server's processes must see at once. Each has one writer, so none needs a lock."""

import mmap
import os
import tempfile


class Board:
    """Each column has an entry for each worker's slot."""

    def __init__(self, descriptor: int, slots: int) -> None:
        self.descriptor, size = descriptor, 8 * slots
        os.ftruncate(descriptor, 3 * size)
        memory = memoryview(mmap.mmap(descriptor, 3 * size))
        self.ended = memory[:size].cast("q")  # admitted connections that are over
        self.reserved = memory[size : 2 * size].cast("q")  # bytes of the memory budget
        self.writes = memory[2 * size :].cast("d")  # when a write through the worker last ended


def shared_file() -> int:
    """The descriptor of an empty file without a name."""
    if hasattr(os, "memfd_create"):  # a container may have no folder to write to
        return os.memfd_create("gramsim-board")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())
