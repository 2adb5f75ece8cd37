"""Bolt's message tags, and the chunks in which messages travel."""

from typing import Any

from .handshake import MAGIC as MAGIC
from .handshake import VERSIONS as VERSIONS
from .handshake import Version as Version
from .handshake import handshake_for as handshake_for
from .packstream import ProtocolError, Structure, pack

HELLO, GOODBYE, RESET, RUN, BEGIN, COMMIT, ROLLBACK = 0x01, 0x02, 0x0F, 0x10, 0x11, 0x12, 0x13
DISCARD, PULL, TELEMETRY, ROUTE, LOGON, LOGOFF = 0x2F, 0x3F, 0x54, 0x66, 0x6A, 0x6B
SUCCESS, RECORD, IGNORED, FAILURE = 0x70, 0x71, 0x7E, 0x7F

LARGEST_CHUNK = 0xFFFF
END = b"\x00\x00"  # ends a message; between messages it only shows that the sender is alive

_FIELDS: dict[int, tuple[type, ...]] = {
    **dict.fromkeys((GOODBYE, RESET, COMMIT, ROLLBACK, LOGOFF), ()),
    **dict.fromkeys((HELLO, LOGON, BEGIN, PULL, DISCARD), (dict,)),
    RUN: (str, dict, dict),
    ROUTE: (dict, list, dict),
    TELEMETRY: (int,),
}


def checked_fields(request: Structure) -> list[Any]:
    """A request's fields, which have the types that its tag calls for."""
    fields = request.fields
    if request.tag == ROUTE and len(fields) == 3:  # some drivers send null for what they leave out
        fields = [fields[0], fields[1] or [], fields[2] or {}]
    if tuple(map(type, fields)) != _FIELDS.get(request.tag):
        raise ProtocolError(f"a message with the tag {request.tag:#04x} is unknown, or has the wrong fields")
    return fields


def framed(body: bytes) -> bytes:
    """A message in chunks."""
    if len(body) <= LARGEST_CHUNK:
        return len(body).to_bytes(2) + body + END
    chunks = (body[at : at + LARGEST_CHUNK] for at in range(0, len(body), LARGEST_CHUNK))
    return b"".join([*(len(chunk).to_bytes(2) + chunk for chunk in chunks), END])


def message(tag: int, *fields: Any) -> bytes:
    """A message, ready to be sent."""
    return framed(pack(Structure(tag, list(fields))))


class Incoming:
    """Finds whole messages in the bytes that have arrived."""

    def __init__(self) -> None:
        self.buffer = bytearray()
        self._scanned = 0  # the chunks before this place belong to a message that has not ended yet

    def next_request(self, most_bytes: int) -> bytes | None:
        """The next message, if all of it is here."""
        buffer = self.buffer
        while len(buffer) > 1:
            end = (buffer[0] << 8 | buffer[1]) + 4
            if 5 < end <= len(buffer) and end <= most_bytes and not (buffer[end - 1] or buffer[end - 2]):  # one chunk
                body, self._scanned = bytes(buffer[2 : end - 2]), 0
                del buffer[:end]
                return body
            found = self._end_of_message(0)
            if (len(buffer) if found is None else found) > most_bytes:
                raise ProtocolError(f"a message is larger than the limit of {most_bytes:,} bytes")
            if found is None:
                break
            body = self._body(0, found)
            self._drop(found)
            if len(body) > 1:
                return body
            if body:
                raise ProtocolError("a message must be a structure")
        return None

    def next_replies(self) -> tuple[bytes, bytes | None]:
        """The whole records that are here, still in their chunks, and the summary after them if that is here too."""
        buffer, start, summary = self.buffer, 0, None
        while (end := self._end_of_message(start)) is not None:
            if end - start > len(END) and not (buffer[start + 3] == RECORD and buffer[start + 1] != 1):
                body = self._body(start, end)
                if len(body) < 2 or body[1] != RECORD:
                    summary = body
                    break
            start = end
        records = bytes(buffer[:start])
        self._drop(start if end is None else end)
        return records, summary

    def _end_of_message(self, start: int) -> int | None:
        buffer, at = self.buffer, self._scanned or start
        last, self._scanned = len(buffer) - 2, 0
        while at <= last:
            size = buffer[at] << 8 | buffer[at + 1]
            if not size:
                return at + 2
            at += 2 + size
        self._scanned = at
        return None

    def _body(self, at: int, end: int) -> bytes:
        body = bytearray()
        while at < end:
            size = self.buffer[at] << 8 | self.buffer[at + 1]
            body += self.buffer[at + 2 : at + 2 + size]
            at += 2 + size
        return bytes(body)

    def _drop(self, count: int) -> None:
        del self.buffer[:count]
        self._scanned = max(0, self._scanned - count)
