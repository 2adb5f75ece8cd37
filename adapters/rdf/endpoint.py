"""Sends quads to a SPARQL Update endpoint in batches. INSERT DATA can be repeated, so a retry is always safe."""

import base64
import re
import time
from collections.abc import Iterator, Sequence
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import unquote, urlsplit
from urllib.request import HTTPRedirectHandler, Request, build_opener

from ...grammar_engine.base.errors import UsageError, WriteError
from ...grammar_engine.base.progress import task
from .new_quads import NewQuads
from .spelling import UNESCAPED_IRI

BATCH_TRIPLES, BATCH_CHARACTERS = 5_000, 1_000_000
RETRY_DELAYS = (0.5, 1.0, 2.0, 4.0, 8.0)

_TIMEOUT_SECONDS, _LONGEST_DELAY = 120, 60
_PASSING_FAULTS = (408, 429, 500, 502, 503, 504)
_TOO_LARGE = 413
_ADVICE = {
    401: "give the right --username and password",
    403: "this user may not write there",
    404: "give the URL of the update endpoint, which often ends in /update",
    405: "give the URL of the update endpoint, which often ends in /update",
    415: "give the URL of the update endpoint, which often ends in /update",
}


class Endpoint:
    """`name` is the URL without its login and its query string, either of which may hold a secret."""

    def __init__(self, url: str, username: str | None, password: str | None) -> None:
        try:
            parts = urlsplit(url)
            valid = parts.hostname and parts.port != 0 and "@" not in parts.path + parts.fragment
        except ValueError:
            valid = False
        if not valid or not re.fullmatch(r"[!-~]+", url):
            raise UsageError("the endpoint's URL is not valid; percent-encode spaces, and any of /?#@ in a password")
        bare = parts._replace(netloc=parts.netloc.rpartition("@")[2], fragment="")
        self._url, self.name = bare.geturl(), bare._replace(query="").geturl()
        self._headers = {"Content-Type": "application/sparql-update; charset=utf-8"}
        username, password = username or unquote(parts.username or ""), password or unquote(parts.password or "")
        login = base64.b64encode(f"{username}:{password}".encode()).decode()
        if username or password:
            self._headers["Authorization"] = f"Basic {login}"
        self._secrets = [secret for secret in (login, parts.query, parts.password, password) if secret]

    def write(self, quads: NewQuads, *, dry_run: bool) -> int:
        if len(quads.blank_labels):
            raise WriteError(
                f"the new triples hold {len(quads.blank_labels):,} blank node(s). An endpoint cannot be told which "
                "blank node is meant, and would create new ones, so nothing was sent; leave them out with "
                "FILTER (!isBlank(?x)), or write to a file"
            )
        if (odd := quads.iri_unlike(UNESCAPED_IRI)) is not None:
            raise WriteError(f"SPARQL cannot spell the invalid IRI {odd!r}, so nothing was sent; write to an .nt file")
        if not dry_run:
            self._insert(quads.statements(keyword="GRAPH").to_pylist())
        return len(quads)

    def _insert(self, statements: Sequence[str]) -> None:
        pending, done = list(_batches(statements))[::-1], 0
        with task("Writing triples", len(statements)) as advance:
            while pending:
                batch = pending.pop()
                status, reason = self._post_patiently(_update(batch))
                if status == _TOO_LARGE and len(batch) > 1:
                    pending += [batch[len(batch) // 2 :], batch[: len(batch) // 2]]
                elif reason:
                    raise WriteError(
                        f"{self.name} {reason}. {done:,} of {len(statements):,} triples are known to be written; "
                        "it is safe to run the statement again"
                    )
                else:
                    done += len(batch)
                    advance(len(batch))

    def _post_patiently(self, update: bytes) -> tuple[int | None, str]:
        """The last HTTP status, if any, and what went wrong, if anything."""
        for delay in RETRY_DELAYS:
            status, reason, asked_delay = self._post(update)
            if status is not None and status not in _PASSING_FAULTS:
                return status, reason
            time.sleep(min(max(delay, asked_delay), _LONGEST_DELAY))
        status, reason, _ = self._post(update)
        return status, reason and f"{reason}, after {len(RETRY_DELAYS) + 1} tries"

    def _post(self, update: bytes) -> tuple[int | None, str, int]:
        try:
            try:
                request = Request(self._url, update, self._headers)
                with build_opener(_NoRedirects).open(request, timeout=_TIMEOUT_SECONDS) as response:
                    return response.status, "", 0
            except HTTPError as error:
                with error:
                    asked = error.headers.get("Retry-After", "")
                    return error.code, self._refusal(error), int(asked) if asked.isdecimal() else 0
        except (OSError, HTTPException) as error:
            return None, f"cannot be reached: {self._without_secrets(str(getattr(error, 'reason', error)))}", 0

    def _refusal(self, error: HTTPError) -> str:
        said = " ".join(self._without_secrets(error.read(1 << 16).decode(errors="replace")).split())[:300]
        said = "".join(filter(str.isprintable, said))
        advice = "give the URL that it redirects to" if 300 <= error.code < 400 else _ADVICE.get(error.code)
        return f"answered {error.code}{f' ({said})' if said else ''}{f'; {advice}' if advice else ''}"

    def _without_secrets(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text


class _NoRedirects(HTTPRedirectHandler):
    """Following one would turn the POST into a GET that writes nothing, and hand the login to another host."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def _batches(statements: Sequence[str]) -> Iterator[Sequence[str]]:
    start = size = 0
    for end, statement in enumerate(statements, 1):
        size += len(statement)
        if end - start == BATCH_TRIPLES or size >= BATCH_CHARACTERS or end == len(statements):
            yield statements[start:end]
            start, size = end, 0


def _update(statements: Sequence[str]) -> bytes:
    r"""Some servers decode `\u` before they parse, even after an escaped backslash, so that `u` is escaped too."""
    text = re.sub(
        r"\\\\([uU]?)", lambda found: rf"\\\u{ord(found[1]):04X}" if found[1] else found[0], "\n".join(statements)
    )
    return f"INSERT DATA {{\n{text}\n}}".encode()
