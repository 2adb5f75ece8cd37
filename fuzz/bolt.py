"""Feeds arbitrary bytes to the decoder of Bolt requests, which may raise nothing but ProtocolError.

python -m fuzz.bolt -max_total_time=600      # needs the extra `fuzz`; other flags are libFuzzer's
"""

import sys
import tempfile
from pathlib import Path

from gramsim.adapters.server.bolt import messages as m
from gramsim.adapters.server.bolt.packstream import ProtocolError, Structure, pack, unpack
from gramsim.adapters.server.bolt.values import Dialect, structure_of, value_of
from gramsim.adapters.server.shapes import shape_of

_STRUCTURES = {
    "D": [1],
    "t": [1],
    "T": [1, 3600],
    "d": [1 << 33, 1],
    "I": [1 << 33, 1, -60],
    "F": [1, 1, 60],
    "i": [1 << 33, 1, "Europe/Paris"],
    "f": [1, 1, "UTC"],
    "E": [1, -1, 1 << 40, -1],
    "X": [7203, 1.0, 2.0],
    "Y": [4979, 1.0, 2.0, 3.0],
}
SEEDS = [
    m.message(m.HELLO, {"user_agent": "fuzz/1", "routing": {"address": "localhost:7688"}, "patch_bolt": ["utc"]}),
    m.message(m.BEGIN, {"bookmarks": ["FB:kcwQ"], "tx_timeout": 70_000, "db": None}) + m.message(m.PULL, {"n": -1}),
    m.message(m.ROUTE, {}, [], {"db": "neo4j"}),
    m.message(m.RUN, "RETURN 'é', $x // 1", {"x": [None, True, -17, 1.5, b"\x00", "a" * 20, {"k": [[]]}]}, {}),
    *(m.message(m.RUN, "", {"x": Structure(ord(tag), fields)}, {}) for tag, fields in _STRUCTURES.items()),
]


def consume(data: bytes) -> bool:
    """Whether `data` holds a request, and only valid ones. What is decoded must come back the same when encoded."""
    incoming, found = m.Incoming(), False
    incoming.buffer += data
    try:
        while (body := incoming.next_request(1 << 16)) is not None:
            request = unpack(body, 64, value_of)
            fields, found = m.checked_fields(request), True
            if request.tag == m.RUN:
                shape_of(fields[0])
            encoded = _encoded(request)
            assert _encoded(unpack(encoded, 64, value_of)) == encoded
    except ProtocolError:
        return False
    return found


def _encoded(request: Structure) -> bytes:
    return pack(request, lambda value: pack(structure_of(value, Dialect())))


def main() -> None:
    import atheris

    atheris.instrument_all()
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(SEEDS):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup([*sys.argv, corpus], lambda data: consume(data) and None)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
