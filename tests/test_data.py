"""The public data: that it is all there, how it is fetched, and what a run says without it."""

import gzip
import io
import os
import subprocess
import sys
import tarfile
import zipfile
from dataclasses import replace
from pathlib import Path

import pytest

from tests.support.data import data_path
from tests.support.public_sets import LEFT_OUT, NOT_FETCHED, SETS, PublicSet, fetch_all

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("name", [wanted.name for wanted in SETS] + NOT_FETCHED)
def test_the_data_folder_has_the_set(name):
    path = data_path(name)
    assert any(path.iterdir()) if path.is_dir() else path.stat().st_size


def test_the_docs_name_each_repository_and_commit():
    lines = (ROOT / "docs" / "testing.md").read_text().splitlines()
    for wanted in SETS:
        facts = wanted.name, wanted.repository.removeprefix("https://github.com/"), wanted.commit
        assert any(all(fact in line for fact in facts) for line in lines), wanted.name


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    """A set in a local repository, whose files a later commit has changed."""
    folder = tmp_path_factory.mktemp("repository")

    def git(*arguments):
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
        return subprocess.check_output(["git", "-C", folder, *identity, *arguments], text=True).strip()

    (folder / "suite" / "deep" / "er").mkdir(parents=True)
    (folder / "suite" / "a.ttl").write_bytes(b"one\r\ntwo\n")
    (folder / "suite" / "deep" / "er" / "b.ttl").write_bytes(b"b\n")
    (folder / "other.txt").write_bytes(b"other")
    with zipfile.ZipFile(folder / "tables.zip", "w") as archive:
        archive.writestr("inside/t.csv", "id\n")
        archive.writestr("inside/.hidden", "")
    with tarfile.open(folder / "graphs.tar.gz", "w:gz") as archive:
        member = tarfile.TarInfo("../g.rdf")
        member.size = 3
        archive.addfile(member, io.BytesIO(b"<g>"))
    git("init", "--quiet")
    git("config", "uploadpack.allowFilter", "true")
    git("-c", "core.autocrlf=false", "add", ".")
    (folder / ".gitattributes").write_text("*.ttl text eol=crlf\n")
    git("add", ".gitattributes")
    git("commit", "--quiet", "-m", "First")
    commit = git("rev-parse", "HEAD")
    (folder / "suite" / "a.ttl").write_bytes(b"later")
    git("-c", "core.safecrlf=false", "commit", "--quiet", "-am", "Second")
    return PublicSet("group/suite", folder.as_uri(), commit, "suite")


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_sets_are_fetched_at_their_commit_byte_for_byte(published, tmp_path):
    sets = [
        published,
        replace(published, name="part", folder="", files=("suite/deep/*",)),
        replace(published, name="zip", folder="", files=("tables.zip",), unpacked="[!.]*"),
        replace(published, name="tar", folder="", files=("graphs.tar.gz",), unpacked="*.rdf", gzipped=True),
    ]
    assert fetch_all(sets, tmp_path / "data", ["converted"]) == []
    assert contents(tmp_path / "data") == {
        "group/suite/a.ttl": b"one\r\ntwo\n",
        "group/suite/deep/er/b.ttl": b"b\n",
        "part/suite/deep/er/b.ttl": b"b\n",
        "zip/t.csv": b"id\n",
        "tar/g.rdf.gz": gzip.compress(b"<g>", mtime=0),
        LEFT_OUT: b"converted\n",
    }


def test_a_set_that_is_there_is_left_alone(published, tmp_path):
    (tmp_path / published.name).mkdir(parents=True)
    (tmp_path / published.name / "mine").write_bytes(b"kept")
    assert fetch_all([published], tmp_path, []) == []
    assert contents(tmp_path) == {"group/suite/mine": b"kept"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"commit": "1" * 40}, "git fetch failed"),
        ({"files": ("a.ttl", "absent.ttl")}, "has no suite/absent.ttl"),
        ({"folder": "", "files": ("tables.zip",), "unpacked": "*.rdf"}, "holds no *.rdf"),
    ],
)
def test_a_failed_fetch_leaves_nothing(published, tmp_path, change, message):
    (failure,) = fetch_all([replace(published, **change)], tmp_path / "data", ["converted"])
    assert failure.startswith("group/suite: ") and message in failure
    assert not (tmp_path / "data").exists()


def test_a_run_names_what_it_skipped_and_fails_for_a_set_that_has_gone(tmp_path):
    def run():
        tests = [f"tests/test_data.py::test_the_data_folder_has_the_set[{name}]" for name in ("snb-sf0.1", "rdf-lubm1")]
        command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", *tests]
        environment = os.environ | {"GRAMSIM_DATA": str(tmp_path / "data")}
        done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
        return done.returncode, done.stdout, done.stdout.splitlines()[-2]

    status, output, ending = run()
    assert (status, ending) == (0, "tests/test_data.py (2 skipped): needs public data: rdf-lubm1, snb-sf0.1")
    assert "make data" in output.splitlines()[-1]
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / LEFT_OUT).write_text("snb-sf0.1\n")
    status, output, ending = run()
    assert (status, ending) == (1, "tests/test_data.py (1 skipped): needs public data: snb-sf0.1")
    assert "rdf-lubm1 is missing" in output
