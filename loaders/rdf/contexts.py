"""Makes a JSON-LD document whole, so that no parser has a reason to fetch anything."""

import json
from typing import Any
from urllib.parse import urljoin, urlsplit

from ...grammar_engine.base.errors import SourceError
from ..base.text import decode, read_text
from .source import Source

_TIMEOUT_SECONDS = 30
_MOST_BYTES = 1 << 26


def whole_document(source: Source) -> bytes:
    """The file's JSON with each context that it names written in place. Naming one is an error unless allowed."""
    text = read_text(source.path, source.options.encoding)
    contexts = _Contexts(source)
    try:
        document = contexts.within(_json(text, source.name), (source.path.resolve().as_uri(),))
    except RecursionError:
        raise SourceError("is nested too deeply", source.name) from None
    return (json.dumps(document) if contexts.fetched else text).encode()


def _json(text: str, name: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise SourceError(f"bad JSON: {error.msg} (column {error.colno})", name, error.lineno) from None


class _Contexts:
    """`trail` is the addresses of the file and of the contexts that led from it to the value at hand."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.fetched: dict[str, Any] = {}

    def within(self, value: Any, trail: tuple[str, ...]) -> Any:
        if isinstance(value, list):
            return [self.within(item, trail) for item in value]
        if not isinstance(value, dict):
            return value
        return {key: self._entry(key, item, trail) for key, item in value.items()}

    def _entry(self, key: str, item: Any, trail: tuple[str, ...]) -> Any:
        if key == "@context":
            return self._context(item, trail)
        # A JSON literal is data, whatever it holds. rdflib, which can fetch, is not trusted to agree on what is one.
        is_data = key == "@value" and self._source.options.parser != "rdflib"
        return item if is_data else self.within(item, trail)

    def _context(self, context: Any, trail: tuple[str, ...]) -> Any:
        if isinstance(context, list):
            resolved = [self._context(item, trail) for item in context]
            return [part for item in resolved for part in (item if isinstance(item, list) else [item])]
        if isinstance(context, str):
            url = urljoin(trail[-1], context)
            if url in trail:
                raise SourceError(f"the JSON-LD context {context} includes itself", self._source.name)
            return self._context(self._fetch(url, trail[-1]), (*trail, url))
        if isinstance(context, dict) and "@import" in context:
            imported = self._context(context["@import"], trail)
            if not isinstance(imported, dict):
                raise SourceError("a JSON-LD @import must name one context object", self._source.name)
            return imported | self.within({key: item for key, item in context.items() if key != "@import"}, trail)
        return self.within(context, trail)

    def _fetch(self, url: str, referrer: str) -> Any:
        name, scheme = self._source.name, urlsplit(url).scheme
        if not self._source.options.allow_remote_contexts:
            raise SourceError(f"names the JSON-LD context {url}; --allow-remote-contexts lets gramsim open it", name)
        if scheme not in ("http", "https") and not (scheme == "file" and referrer.startswith("file:")):
            raise SourceError(f"the JSON-LD context {url} may not be opened from {referrer}", name)
        if url not in self.fetched:
            document = _json(decode(_download(url, name), url), url)
            if not isinstance(document, dict) or "@context" not in document:
                raise SourceError(f"the JSON-LD context {url} has no @context", name)
            self.fetched[url] = document["@context"]
        return self.fetched[url]


def _download(url: str, name: str, *, follow: bool = True) -> bytes:
    """The body at `url` or, where a web page stands there, at the JSON-LD alternative that its Link header offers."""
    from http.client import HTTPException
    from urllib.request import Request, urlopen

    try:
        request = Request(url, headers={"Accept": "application/ld+json, application/json"})
        with urlopen(request, timeout=_TIMEOUT_SECONDS) as response:
            links = ",".join(response.headers.get_all("Link", [])).split(",")
            offered = [link for link in links if "alternate" in link and "application/ld+json" in link]
            if follow and offered and "json" not in response.headers.get_content_type():
                other = urljoin(response.url, offered[0].partition("<")[2].partition(">")[0])
                if urlsplit(other).scheme in ("http", "https"):
                    return _download(other, name, follow=False)
            body: bytes = response.read(_MOST_BYTES)
            return body
    except (OSError, ValueError, HTTPException) as error:
        raise SourceError(f"the JSON-LD context {url} cannot be read: {error}", name) from None
