"""APOC's names for types."""

from ...values.scalars import TYPE_NAMES

META_TYPES = {kind: kind.upper() for kind in TYPE_NAMES.values()} | {
    "bytes": "LIST",
    "vector": "LIST",
    "datetime": "DATE_TIME",
    "localtime": "LOCAL_TIME",
    "localdatetime": "LOCAL_DATE_TIME",
}
