"""The quads that an INSERT found, on their way to a target."""

from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.errors import warn
from ...grammar_engine.graph.plain import Ids
from ...loaders.rdf.model import BLANK, IRI, datatype_of
from .spelling import UNESCAPED_IRI, first_not_matching, joined, refuse_odd_tags, spell_terms
from .term_columns import ids_of_terms

_TEXT = pa.large_string()


class NewQuads:
    def __init__(self, table: pa.Table) -> None:
        self.columns: list[Ids] = [ids_of_terms(table[name]) for name in ("subject", "predicate", "object", "graph")]
        """A graph's text is null for the default graph."""

    def __len__(self) -> int:
        return len(self.columns[0].space)

    @property
    def has_named_graphs(self) -> bool:
        return bool(self.columns[3].values.null_count < len(self))

    @cached_property
    def blank_labels(self) -> pa.Array:
        """The distinct blank nodes."""
        return pc.unique(self._texts_in(BLANK))

    def iri_unlike(self, pattern: str) -> str | None:
        """An IRI or a datatype that does not match `pattern`, if there is one."""
        datatypes = [datatype_of(space) for column in self.columns for space in column.spaces]
        iris = pa.concat_arrays([self._texts_in(IRI), pa.array(filter(None, datatypes), _TEXT)])
        return first_not_matching(iris, pattern)

    def warn_of_invalid_iri(self) -> bool:
        """Whether there is one. A store keeps such IRIs from its sources, and a statement may spell one."""
        if (odd := self.iri_unlike(UNESCAPED_IRI)) is not None:
            warn(f"the IRI {odd!r} is relative or invalid, so other parsers may refuse what is written")
        return odd is not None

    def statements(self, *, keyword: str | None = None) -> pa.Array:
        """Each quad in N-Quads or, given a `keyword`, with a named graph's triple as `keyword <graph> { triple }`."""
        refuse_odd_tags(self.columns[2].spaces)
        subject, predicate, value, graph = map(spell_terms, self.columns)
        triple = joined(subject, " ", predicate, " ", value)
        named = (
            joined(triple, " ", graph, " .") if keyword is None else joined(f"{keyword} ", graph, " { ", triple, " }")
        )
        return pc.coalesce(named, joined(triple, " ."))

    def _texts_in(self, space: str) -> pa.Array:
        masks = [np.array([found == space for found in ids.spaces], np.bool_)[ids.space] for ids in self.columns]
        return pa.concat_arrays([ids.values.filter(mask) for ids, mask in zip(self.columns, masks, strict=True)])
