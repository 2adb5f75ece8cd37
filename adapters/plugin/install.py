"""Builds the plugin's jar from the sources that the package carries, and puts it into a Neo4j's plugins folder."""

import hashlib
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from ...grammar_engine.base.atomic_file import replacing
from ...grammar_engine.base.errors import UsageError, WriteError

JAR = "gramsim-feed.jar"

_SOURCES = Path(__file__).with_name("java")
_NEEDS = "building the plugin needs Maven (mvn) and a JDK, of Java 11 or later"
_ELSEWHERE = f"or run this command on another machine, and copy {JAR} from there"


def install(folder: Path) -> Path:
    """The jar in `folder`, which takes the place of an earlier one. A running Neo4j keeps the one that it loaded."""
    if not folder.is_dir():
        raise UsageError(f"there is no folder {folder}; name the plugins folder of a Neo4j")
    jar = built_jar()
    try:
        with replacing(folder / JAR) as draft:
            draft.write_bytes(jar)
            draft.chmod(0o644)  # Neo4j runs as a user of its own
    except OSError as error:
        raise WriteError(f"cannot write to {folder}: {error.strerror}") from None
    return folder / JAR


def built_jar() -> bytes:
    """From the user's cache, if these very sources have been built before."""
    sources = {path.name: path.read_bytes() for path in sorted(_SOURCES.iterdir()) if path.is_file()}
    digest = hashlib.sha256(repr(sources).encode()).hexdigest()[:32]
    cached = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gramsim-plugin" / f"{digest}.jar"
    if cached.is_file():
        return cached.read_bytes()
    jar = _build(sources)
    try:
        cached.parent.mkdir(parents=True, exist_ok=True)
        with replacing(cached) as draft:
            draft.write_bytes(jar)
    except OSError:
        pass  # the next call builds it again
    return jar


def _build(sources: dict[str, bytes]) -> bytes:
    if (maven := shutil.which("mvn")) is None:
        raise UsageError(f"{_NEEDS}; install them, {_ELSEWHERE}")
    with tempfile.TemporaryDirectory() as scratch:
        for name, data in sources.items():
            Path(scratch, name).write_bytes(data)
        command = [maven, "--batch-mode", "--quiet", "resources:resources", "compiler:compile", "jar:jar"]
        done = subprocess.run(command, cwd=scratch, stdin=subprocess.DEVNULL, capture_output=True, text=True)
        if done.returncode:
            said = re.sub(r"\x1b\[\d*m|\[ERROR\]", "", done.stdout + done.stderr).split()
            raise UsageError(f"{_NEEDS}, and a way to Maven Central the first time. Maven says: {' '.join(said)[:600]}")
        return Path(scratch, "target", JAR).read_bytes()
