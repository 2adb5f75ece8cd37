import pytest

from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.load import load


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes {name: text or bytes} into a fresh working folder."""
    monkeypatch.chdir(tmp_path)

    def write_files(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)

    return write_files


@pytest.fixture
def read(write):
    """Writes files, and loads their folder or the given source."""

    def read_files(files, source=".", **options):
        write(files)
        return load(source, LoadOptions(**options))

    return read_files
