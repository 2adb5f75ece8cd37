"""Keeps a library that is slow to import out of a process that does not need it."""

import sys


def keep_pandas_out() -> None:
    """Arrow imports pandas once, to see whether it is there, which takes longer than most commands."""
    if "pandas" in sys.modules:
        return
    import pyarrow as pa

    sys.meta_path.insert(0, finder := _NoPandas())
    try:
        pa.array([0])
    finally:
        sys.meta_path.remove(finder)


class _NoPandas:
    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name, name=name)
