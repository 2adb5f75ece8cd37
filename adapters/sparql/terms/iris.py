"""Resolves relative IRIs as RFC 3986 does. `urllib` drops an empty fragment and knows only some schemes."""

import re

_PARTS = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*:)?(//[^/?#]*)?([^?#]*)(\?[^#]*)?(#.*)?", re.DOTALL)


def resolve(reference: str, base: str) -> str:
    """The IRI that `reference` names. Without a base it stays as it is."""
    scheme, authority, path, query, fragment = _split(reference)
    if scheme or not base:
        return reference
    scheme, base_authority, base_path, base_query, _ = _split(base)
    if not authority and not path:
        path, query = base_path, query or base_query
    elif not authority and not path.startswith("/"):
        folder = base_path[: base_path.rfind("/") + 1]
        path = (folder or ("/" if base_authority else "")) + path
    return scheme + (authority or base_authority) + _without_dots(path) + query + fragment


def _split(iri: str) -> tuple[str, ...]:
    parts = _PARTS.fullmatch(iri)
    assert parts is not None
    return parts.groups("")


def _without_dots(path: str) -> str:
    kept: list[str] = []
    segments = path.split("/")
    for segment in segments:
        if segment not in (".", ".."):
            kept.append(segment)
        elif segment == ".." and kept and kept != [""]:
            kept.pop()
    return "/".join(kept + [""] if segments[-1] in (".", "..") else kept)
