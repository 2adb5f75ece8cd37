"""`gramsim plugin`. What the jar does in a Neo4j is tested in server/test_following.py."""

import shutil
import zipfile

import pytest

from gramsim import UsageError
from gramsim.adapters.plugin import install as installing
from gramsim.adapters.plugin.install import install


@pytest.mark.skipif(not (shutil.which("mvn") and shutil.which("javac")), reason="the plugin needs Maven and a JDK")
def test_the_jar_replaces_an_earlier_one_and_is_built_once(tmp_path, monkeypatch):
    (tmp_path / "gramsim-feed.jar").write_text("earlier")
    with zipfile.ZipFile(install(tmp_path)) as jar:
        extension = jar.read("META-INF/services/org.neo4j.kernel.extension.ExtensionFactory").decode().strip()
        assert jar.read(extension.replace(".", "/") + ".class")[6:8] == b"\x00\x37"  # Java 11, which 4.4 runs on
    monkeypatch.setenv("PATH", "")
    assert list(tmp_path.iterdir()) == [install(tmp_path)]


def test_what_is_missing_is_named(tmp_path, monkeypatch):
    with pytest.raises(UsageError, match="there is no folder"):
        install(tmp_path / "plugins")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(UsageError, match=r"needs Maven \(mvn\) and a JDK"):
        install(tmp_path)
    (tmp_path / "mvn").write_text("#!/bin/sh\necho '[ERROR] No compiler is provided in this environment.'; exit 1")
    (tmp_path / "mvn").chmod(0o755)
    with pytest.raises(UsageError, match="Maven says: No compiler"):
        install(tmp_path)
    assert not (tmp_path / installing.JAR).exists()
