"""A snapshot knows its nodes by element id, and queries seek them by the integer id that ends it."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import Longs

_PREFIX = "4:[0-9a-f-]{36}:"


def element_ids(ids: Longs, sample: str) -> pa.Array:
    """The element ids of nodes, given any one from their database. Neo4j 4.4 has only the decimal ids."""
    found = re.match(_PREFIX, sample)
    prefix, nothing = (pa.scalar(text, pa.large_string()) for text in (found[0] if found else "", ""))
    return pc.binary_join_element_wise(prefix, pa.array(ids).cast(pa.large_string()), nothing)


def integer_ids(elements: pa.Array) -> Longs:
    """The inverse of `element_ids`."""
    if len(elements) and (found := re.match(_PREFIX, elements[0].as_py())):
        elements = pc.utf8_slice_codeunits(elements, found.end())
    return np.array(elements.cast(pa.int64()), np.int64)
