"""Where the public data sets come from, and `make data`, which fetches with git those that are used as published.

python -m tests.support.public_sets [NAME]...
"""

import argparse
import gzip
import os
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

DATA = Path(os.environ.get("GRAMSIM_DATA", Path(__file__).parents[3] / "shared" / "data")).resolve()
LEFT_OUT = "left-out.txt"
"""A file in the data folder that names the sets whose absence is no failure."""


@dataclass(frozen=True)
class PublicSet:
    name: str
    repository: str
    commit: str
    folder: str  # in the repository
    files: tuple[str, ...] = ("*",)  # patterns of paths in that folder
    unpacked: str | None = None  # the files are archives, of which the members that fit this pattern are kept
    gzipped: bool = False


def _github(name: str) -> str:
    return f"https://github.com/{name}"


_LSQB = _github("ldbc/lsqb"), "8f20b3d9059117f8d6e0725efcf361b9448dde56"
_SPARQL_11 = (
    "aggregates bind bindings exists functions grouping negation project-expression property-path subquery syntax-query"
)
_SPARQL_MORE = (
    "add basic-update cast clear construct copy csv-tsv-res delete delete-data delete-insert delete-where drop "
    "entailment json-res move syntax-update-1 syntax-update-2 update-silent"
)
_PERSONS = (
    "City City_isPartOf_Country Country Person Person_hasInterest_Tag Person_isLocatedIn_City Person_knows_Person Tag"
)
SETS = [
    PublicSet("opencypher-tck", _github("opencypher/openCypher"), "677cbafabb8c3c5eed458fd3b1ec0daec8d67d23", "tck"),
    PublicSet(
        "w3c-rdf-tests",
        _github("w3c/rdf-tests"),
        "ad541a5f0479f0798608c4801369d97b8e08b36f",
        "",
        ("rdf/rdf11/*", "sparql/sparql10/*", *(f"sparql/sparql11/{name}/*" for name in _SPARQL_11.split())),
    ),
    PublicSet(
        "w3c-sparql-more",
        _github("w3c/rdf-tests"),
        "ad541a5f0479f0798608c4801369d97b8e08b36f",
        "sparql/sparql11",
        tuple(f"{name}/*" for name in _SPARQL_MORE.split()),
    ),
    PublicSet("lsqb/sfexample", *_LSQB, "data/social-network-sfexample-projected-fk"),
    PublicSet("lsqb/sf0.003", *_LSQB, "data/social-network-sf0.003-projected-fk"),
    PublicSet(
        "lsqb/sf0.1-persons-only",
        _github("kuzudb/kuzu"),
        "a39382f611f59a39d39e5709f77fc033b50b237a",
        "dataset/lsqb-sf01",
        tuple(f"{name}.csv" for name in _PERSONS.split()),
    ),
    PublicSet(
        "neo4j-cybersecurity-ad",
        _github("neo4j-graph-examples/cybersecurity"),
        "7c733721deec21066ad17a393b69718132f2026e",
        "data",
        ("cybersecurity-json-data.json",),
        gzipped=True,
    ),
    PublicSet(
        "neo4j-movies",
        _github("neo4j-graph-examples/movies"),
        "fb0e497e9e6a601fb55403586dd510aca73e471f",
        "scripts",
        ("movies.cypher",),
    ),
    PublicSet(
        "neo4j-northwind",
        _github("neo4j-graph-examples/northwind"),
        "47c5b5048cdaec3872f4fa08eb76d673f31721ca",
        "import",
        ("northwind-data-importer-mode-data.zip",),
    ),
    PublicSet(
        "neo4j-pole",
        _github("neo4j-graph-examples/pole"),
        "179b33ceb4884aa02aba932cd5efc06648a7d0fd",
        "data",
        ("pole-data-importer.zip",),
        unpacked="[!.]*",
    ),
    PublicSet(
        "rdf-brick-buildings",
        _github("aslakjohansen/GroundTruth-1"),
        "af0a0bec23f6e97487289cb44d746d4bb20b6b01",
        "building_instances",
        ("ibm_b3.ttl", *(f"{name}_brick.ttl" for name in ("ebu3b", "ghc", "gtc", "rice", "soda"))),
        gzipped=True,
    ),
    PublicSet(
        "rdf-lubm1",
        _github("openlink/virtuoso-opensource"),
        "af220da533a0fee025f62bb6f02f96116b361f41",
        "binsrc/tests/lubm",
        ("lubm-data.tar.gz",),
        unpacked="u0000_*.rdf",
        gzipped=True,
    ),
    PublicSet(
        "rdf-schemaorg",
        _github("schemaorg/schemaorg"),
        "cc71c8e064859e912aac8b11ec06e6bc53255b6a",
        "data/releases/30.0",
        tuple(f"schemaorg-all-https.{extension}" for extension in ("jsonld", "nq", "nt", "rdf", "ttl")),
        gzipped=True,
    ),
]
# These were converted or put together, or have no repository. docs/testing.md says from what.
NOT_FETCHED = ["snb-sf0.1", "rdf-dbpedia-dbp15k", "rdf-lv2-lsp-plugins", "rdf-wordnet", "rdf-ontologies"]
NOT_FETCHED += ["lsqb/QUERIES.md"]
NOT_FETCHED += [f"../workloads/{start}{name}.json" for start in ("", "published-") for name in ("cypher", "sparql")]


class FetchError(Exception):
    pass


def fetch_all(sets: list[PublicSet], data: Path, not_fetched: list[str]) -> list[str]:
    """Fetch the sets that `data` lacks, each whole or not at all. Gives a line for each that failed."""
    failures, is_new = [], not data.exists()
    data.mkdir(parents=True, exist_ok=True)
    for wanted in sets:
        if not (data / wanted.name).exists():
            print(f"{wanted.name}: fetching {wanted.repository}", flush=True)
            try:
                _fetch(wanted, data)
            except (FetchError, OSError, tarfile.TarError, zipfile.BadZipFile) as error:
                failures.append(f"{wanted.name}: {error}")
    if absent := [name for name in not_fetched if not (data / name).exists()]:
        print(f"Tests that need these will be skipped: {', '.join(absent)}")
    if is_new and not any(data.iterdir()):
        data.rmdir()  # an empty folder would turn every skip into a failure
    elif absent or (data / LEFT_OUT).exists():
        (data / LEFT_OUT).write_text("".join(f"{name}\n" for name in absent))
    return failures


def _fetch(wanted: PublicSet, data: Path) -> None:
    with tempfile.TemporaryDirectory(dir=data, prefix=".fetch-") as scratch:
        clone, staged = Path(scratch) / "clone", Path(scratch) / "set"
        _check_out(wanted, clone)
        for name, content in _files(wanted, clone / wanted.folder):
            path = staged / (f"{name}.gz" if wanted.gzipped else name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(gzip.compress(content, mtime=0) if wanted.gzipped else content)
        if not staged.exists():
            raise FetchError(f"its archive holds no {wanted.unpacked}")
        (data / wanted.name).parent.mkdir(exist_ok=True)
        staged.rename(data / wanted.name)


def _check_out(wanted: PublicSet, clone: Path) -> None:
    """Only the wanted files of the one commit are transferred, and their line ends stay as they are."""

    def git(*arguments: str) -> None:
        environment = os.environ | {"GIT_TERMINAL_PROMPT": "0"}
        done = subprocess.run(["git", "-C", str(clone), *arguments], capture_output=True, text=True, env=environment)
        if done.returncode:
            raise FetchError(f"git {arguments[0]} failed: {done.stderr.strip()}")

    clone.mkdir()
    git("init", "--quiet")
    (clone / ".git" / "info").mkdir(exist_ok=True)
    (clone / ".git" / "info" / "attributes").write_text("* -text\n")
    git("remote", "add", "origin", wanted.repository)
    git("sparse-checkout", "set", "--no-cone", *(str(PurePosixPath("/", wanted.folder, p)) for p in wanted.files))
    git("fetch", "--quiet", "--depth=1", "--filter=blob:none", "origin", wanted.commit)
    git("checkout", "--quiet", wanted.commit)


def _files(wanted: PublicSet, folder: Path) -> Iterator[tuple[str, bytes]]:
    paths = (path for path in folder.rglob("*") if path.is_file() and not path.is_symlink())
    names = sorted(path.relative_to(folder).as_posix() for path in paths)
    for pattern in wanted.files:
        if not (found := [name for name in names if fnmatchcase(name, pattern) and not name.startswith(".git/")]):
            raise FetchError(f"commit {wanted.commit[:7]} has no {PurePosixPath(wanted.folder, pattern)}")
        for name in found:
            if wanted.unpacked:
                members = ((PurePosixPath(member).name, content) for member, content in _members(folder / name))
                yield from (pair for pair in members if fnmatchcase(pair[0], wanted.unpacked))
            else:
                yield name, (folder / name).read_bytes()


def _members(archive: Path) -> Iterator[tuple[str, bytes]]:
    if archive.suffix == ".zip":
        with zipfile.ZipFile(archive) as opened:
            yield from ((member.filename, opened.read(member)) for member in opened.infolist() if not member.is_dir())
    else:
        with tarfile.open(archive) as opened:
            yield from ((member.name, opened.extractfile(member).read()) for member in opened if member.isfile())


def main() -> str | int:
    parser = argparse.ArgumentParser(description=f"Fetch the public data sets into {DATA} (GRAMSIM_DATA).")
    parser.add_argument("names", nargs="*", metavar="NAME", help="all by default")
    names = parser.parse_args().names
    if unknown := set(names) - {wanted.name for wanted in SETS}:
        parser.error(f"{min(unknown)} is not one of {', '.join(wanted.name for wanted in SETS)}")
    chosen = [wanted for wanted in SETS if not names or wanted.name in names]
    others = [wanted.name for wanted in SETS if wanted not in chosen]
    try:
        return "\n".join(fetch_all(chosen, DATA, NOT_FETCHED + others)) or 0
    except OSError as error:
        return f"{error}; set GRAMSIM_DATA to a folder that can be written"


if __name__ == "__main__":
    sys.exit(main())
