"""What the parsers of both languages share: the limits on a statement's size, and lark with cached tables."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...grammar_engine.base.errors import UnsupportedError

if TYPE_CHECKING:
    import lark

MAX_CHARACTERS = 1_000_000
MAX_TOKENS = 100_000  # bounds the time that parsing takes before any other limit can be checked
MAX_DEPTH = 100  # of brackets, and of operators, clauses and patterns inside one another


def too_deep(text: str, offset: int) -> UnsupportedError:
    """The refusal of a statement that passes MAX_DEPTH at `offset`."""
    return UnsupportedError(f"the query is nested more than {MAX_DEPTH} levels deep, which is the limit", text, offset)


def lalr_parser(grammar: Path, **options: Any) -> "lark.Lark":
    """The parser for a grammar file. Its tables are kept between runs."""
    import lark

    cache = _private_file(f"{grammar.stem}-{lark.__version__}-{sys.implementation.cache_tag}.tables")
    return lark.Lark(grammar.read_text(encoding="utf-8"), parser="lalr", lexer="basic", cache=cache, **options)


def _private_file(name: str) -> str | bool:
    """A path in the user's cache, or False. The tables are a pickle, so no one else may be able to write there."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gramsim"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return False
    return str(folder / name) if status.st_uid == os.getuid() and not status.st_mode & 0o022 else False
