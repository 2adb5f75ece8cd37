"""Tells local paths from URIs, and names a URI without its secrets."""

import os
import re
from pathlib import Path

from ...grammar_engine.base.errors import UsageError
from ...loaders.base.addresses import is_neo4j

StorePath = str | os.PathLike[str]

_SCHEME = re.compile(r"[A-Za-z][\w+.-]*://")
_LOGIN = re.compile(r"(?<=://)[^/:@]*:.*@", re.DOTALL)
_SETTINGS = re.compile(r"\?\w+=.*", re.DOTALL)


def store_path(place: str | os.PathLike[str]) -> Path:
    """The folder of a store on this machine."""
    if is_neo4j(os.fspath(place)):
        return _local_path(place, "{} names a database, not a store; give the local folder that `build` makes from it")
    return _local_path(place, "a store at {} needs Spark (--spark, or spark= in Python); without it, give a local path")


def is_store_target(to: object) -> bool:
    """Whether the target of a write is a store: one that is there, or a path that ends in .gram."""
    if not isinstance(to, str | os.PathLike) or _SCHEME.match(os.fspath(to)):
        return False
    return Path(to).suffix == ".gram" or (Path(to) / "manifest.json").is_file()


def output_path(place: str | os.PathLike[str]) -> Path:
    """A file to write on this machine."""
    return _local_path(place, "this result cannot be written to {}; give a local path")


def public_name(place: str | os.PathLike[str]) -> str:
    """A path as it is, or a URI without its login and its settings, either of which may hold a key."""
    text = os.fspath(place)
    return _SETTINGS.sub("", _LOGIN.sub("", text)) if _SCHEME.match(text) else text


def _local_path(place: str | os.PathLike[str], refusal: str) -> Path:
    """`Path` alone would take s3://bucket for a folder called `s3:`."""
    if scheme := _SCHEME.match(os.fspath(place)):
        raise UsageError(refusal.format(scheme[0]))
    return Path(place)
