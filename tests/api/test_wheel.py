"""An installed wheel works outside the checkout, and brings its kernels along."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FOLDERS = ("api", "grammar_engine", "loaders", "adapters")
LIBRARIES = [entry for entry in sys.path if entry.endswith("-packages")] or [sysconfig.get_path("platlib")]


def pip(*arguments):
    environment = os.environ | {"GRAMSIM_PRECOMPILE": "no"}
    subprocess.run([sys.executable, "-m", "pip", *arguments, "--quiet", "--no-deps"], env=environment, check=True)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The folder of an install, and what compiling said. Kernels are for this processor, so most are cached."""
    folder = tmp_path_factory.mktemp("wheel")
    source, site = folder / "source", folder / "site"
    for name in (*FOLDERS, "build_backend"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    pip("wheel", "--wheel-dir", folder, source)
    (wheel,) = folder.glob("*.whl")
    add = "import sys, pathlib, precompiling; assert precompiling.add_kernels(pathlib.Path(sys.argv[1]), 'host')"
    done = subprocess.run([sys.executable, "-c", add, wheel], cwd=source / "build_backend", capture_output=True)
    assert not done.returncode, done.stderr.decode()
    pip("install", "--no-compile", "--target", site, wheel)
    # A file where a cache folder would go stops root too, which a folder's mode does not.
    for package in {file.parent for file in site.rglob("*.py")}:
        (package / "__pycache__").touch()
    return site, done.stderr.decode()


def run(site, home, *arguments, **settings):
    """Without the module `site`, the editable install's hook is not loaded."""
    environment = {"HOME": str(home), "PYTHONPATH": os.pathsep.join([str(site), *LIBRARIES]), **settings}
    command = [sys.executable, "-S", site / "bin" / "gramsim", *arguments]
    done = subprocess.run(command, cwd=home, env=environment, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    return done


def test_the_wheel_holds_every_file(installed):
    def files(folder, base):
        found = (file.relative_to(base) for file in folder.rglob("*") if file.is_file())
        return {file.as_posix() for file in found if not {"__pycache__", "precompiled"} & set(file.parts)}

    source, package = installed[0].with_name("source"), installed[0] / "gramsim"
    assert files(package, package) == {
        file.removeprefix("api/") for name in FOLDERS for file in files(source / name, source)
    }


def test_every_kernel_is_precompiled(installed):
    assert "not precompiled" not in installed[1], "add work that calls these kernels to build_backend/warm_up.py"


def test_a_newcomer_compiles_nothing(installed, tmp_path):
    fans = "MATCH (p:Person)-[:LIKES]->(:Post)-[:HAS_TAG]->(t:Tag) RETURN t.name, count(DISTINCT p) ORDER BY t.name"
    commands = [
        ("build", ROOT / "examples" / "social", "-o", "social.gram"),
        ("build", ROOT / "examples" / "library.ttl", "-o", "library.gram"),
        ("query", "social.gram", fans),
        ("query", "library.gram", "SELECT DISTINCT ?a { ?r :name ?n ; :borrowed/:author/:name ?a } ORDER BY ?a"),
        ("match", "social.gram", "(c:City)<--(:Person)", "--count", "--format", "csv"),
    ]
    done = [run(installed[0], tmp_path, *command) for command in commands]
    assert "c,3\n" in done[-1].stdout
    assert not [one.stderr for one in done if "Compiling" in one.stderr]


def test_another_processor_compiles_its_own_kernels_and_says_why(installed, social, tmp_path):
    command = ("match", social, "(c:City)", "--count", "--format", "csv")
    settings = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    first, second = (run(installed[0], tmp_path, *command, **settings) for _ in range(2))
    assert first.stdout == second.stdout == "variable,count\nc,3\n"
    assert "gramsim came with those for" in first.stderr
    assert "with the processor generic" in first.stderr
    assert "Compiling" not in second.stderr
    assert list(tmp_path.glob(".cache/gramsim/kernels/*.kernel"))
