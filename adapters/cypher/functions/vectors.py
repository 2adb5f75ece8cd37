"""`vector.similarity.cosine` and `.euclidean`, in 32-bit floats and in Neo4j's order of operations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..values.assemble import Piece, column_of, pieces_of, spelled_out
from ..values.columns import Column, Lists, Numbers
from ..values.compare import NUMERIC
from ..values.scalars import EvaluationError

_NUMBERS_AT_ONCE = 1 << 20


def similarity(measure: str, first: list[Any], second: list[Any]) -> float:
    ((_, found),) = similarities(measure, column_of([first]), column_of([second]))
    return float(found.to_python()[0])


def similarities(measure: str, first: Column, second: Column) -> list[Piece]:
    """For the rows in which neither is null."""
    left, right = spelled_out(first), spelled_out(second)
    assert isinstance(left, Lists) and isinstance(right, Lists)
    present = np.ones(len(left), np.bool_)
    for nulls in (left.nulls(), right.nulls()):
        present &= True if nulls is None else ~nulls
    if np.any(present & ((left.lengths != right.lengths) | (left.lengths == 0))):
        raise EvaluationError("two vectors must have the same number of dimensions, and at least one")
    pieces: list[Piece] = []
    for width in np.unique(left.lengths[present]).tolist():
        rows = np.flatnonzero(present & (left.lengths == width))
        for some in np.array_split(rows, min(1 + len(rows) * width // _NUMBERS_AT_ONCE, len(rows))):
            with np.errstate(all="ignore"):
                one, other = (_matrix(measure, side.take(some), width) for side in (left, right))
                if measure == "cosine":
                    found = np.maximum((1 + _row_sums(one * other)) / 2, 0)
                else:
                    found = 1 / (1 + _row_sums(np.square(one - other)))
            pieces.append((some, Numbers(found.astype(np.float64))))
    return pieces


def _matrix(measure: str, vectors: Lists, width: int) -> NDArray[np.float32]:
    """A row for each vector; for the cosine, scaled to length 1."""
    numbers = np.full(len(vectors) * width, np.nan)
    for places, piece in pieces_of(vectors.flat()):
        if isinstance(piece, Numbers) and piece.kind in NUMERIC:
            numbers[places] = piece.values
    rows = numbers.reshape(-1, width)
    if measure == "cosine":
        rows = rows * (1 / np.sqrt(np.square(rows).sum(axis=1, keepdims=True)))
    matrix = rows.astype(np.float32)
    if not np.isfinite(matrix).all() or (measure == "cosine" and not matrix.any(axis=1).all()):
        raise EvaluationError("a vector must hold finite numbers only, and for the cosine not only zeros")
    return matrix


def _row_sums(matrix: NDArray[np.float32]) -> Any:
    return matrix.cumsum(axis=1)[:, -1]  # from left to right, where `sum` would pair them up
