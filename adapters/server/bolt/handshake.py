"""How the two ends of a connection agree on a version of Bolt.

A client offers four ranges of versions, and the server picks one. Bolt 6 is agreed on only the other way round: one of
the four asks for the server's manifest, which lists its versions, and the client picks.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from .packstream import ProtocolError

Version = tuple[int, int]
Read = Callable[[int], bytes]
"""Gives the next so many bytes from the other end."""

MAGIC = b"\x60\x60\xb0\x17"
NO_VERSION = bytes(4)
VERSIONS: tuple[Version, ...] = (*((5, minor) for minor in (8, 7, 6, 4, 3, 2, 1, 0)), (4, 4))  # 5.5 was withdrawn
ALL_VERSIONS: tuple[Version, ...] = ((6, 1), (6, 0), *VERSIONS)

_MANIFEST = b"\x00\x00\x01\xff"
_NO_CAPABILITIES = b"\x00"
_OFFERS, _MOST_RANGES, _LONGEST_NUMBER = 4, 127, 10


class Offer(NamedTuple):
    """What a client can speak."""

    versions: list[Version]  # those that this server speaks too, in the client's order of preference
    takes_manifest: bool


def read_offer(read: Read) -> Offer:
    """A client's handshake, after its MAGIC."""
    ranges = [read(4) for _ in range(_OFFERS)]
    return Offer(_within(ranges, VERSIONS), _MANIFEST in ranges)


def answer_offer(offer: Offer, spoken: list[Version], read: Read, write: Callable[[bytes], None]) -> Version | None:
    """Agree with a client on one of the versions that the server's side can speak."""
    if not (offer.takes_manifest and spoken and spoken[0] not in offer.versions):
        version = next((each for each in offer.versions if each in spoken), None)
        write(NO_VERSION if version is None else _range(version))
        return version
    ranges = _ranges(spoken)
    write(_MANIFEST + bytes([len(ranges)]) + b"".join(ranges) + _NO_CAPABILITIES)
    chosen = read(4)
    _read_number(read)
    return next((each for each in spoken if _range(each) == chosen), None)


def handshake_for(versions: list[Version], takes_manifest: bool = False) -> bytes:
    """A client's handshake that offers these versions, or as many of the first as fit."""
    ranges = [_MANIFEST] * takes_manifest + _ranges(versions) + [NO_VERSION] * _OFFERS
    return MAGIC + b"".join(ranges[:_OFFERS])


def read_answer(read: Read) -> tuple[list[Version], bool]:
    """The versions that a server's answer leaves, the latest first, and whether it now waits for `choice`."""
    if (first := read(4)) != _MANIFEST:
        return _within([first], VERSIONS), False
    if (count := _read_number(read)) > _MOST_RANGES:
        raise ProtocolError("the manifest is too long")
    ranges = [read(4) for _ in range(count)]
    _read_number(read)
    return sorted(set(_within(ranges, ALL_VERSIONS)), reverse=True), True


def choice(version: Version) -> bytes:
    """A client's answer to a manifest."""
    return _range(version) + _NO_CAPABILITIES


def _range(version: Version, earlier: int = 0) -> bytes:
    return bytes((0, earlier, version[1], version[0]))


def _ranges(versions: Iterable[Version]) -> list[bytes]:
    runs: list[list[Version]] = []
    for major, minor in dict.fromkeys(versions):
        if not runs or runs[-1][-1] != (major, minor + 1):
            runs.append([])
        runs[-1].append((major, minor))
    return [_range(run[0], len(run) - 1) for run in runs]


def _within(ranges: list[bytes], known: tuple[Version, ...]) -> list[Version]:
    return [
        version
        for _, earlier, minor, major in ranges
        for version in known
        if version[0] == major and minor - earlier <= version[1] <= minor
    ]


def _read_number(read: Read) -> int:
    """Seven bits to a byte, the lowest first; the eighth says that more follow."""
    number = 0
    for place in range(_LONGEST_NUMBER):
        number |= ((byte := read(1)[0]) & 0x7F) << 7 * place
        if byte < 0x80:
            return number
    raise ProtocolError("a number in the handshake is too long")
