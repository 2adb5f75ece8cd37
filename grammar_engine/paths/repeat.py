"""Finds the nodes that each of some origins reaches by repeating one step."""

from ..base.arrays import Ints, Longs
from ..base.jit import kernel


@kernel
def reach_from(
    offsets: Longs,
    neighbours: Ints,
    origins: Ints,
    done: int,
    stays: bool,
    goes_on: bool,
    is_anonymous: bool,
    marks: Ints,
    found: Ints,
) -> tuple[int, int]:
    """Breadth first from one origin after another, while `found` has room for all nodes. It is also the queue."""
    count = 0
    while done < len(origins) and count + len(marks) <= found.shape[1]:
        origin, mark, head = origins[done], 0 if is_anonymous else done, count
        if stays and marks[origin] != mark:
            marks[origin], found[0, count], found[1, count] = mark, origin, origin
            count, head = count + 1, head + 1
        node = origin
        while True:
            for place in range(offsets[node], offsets[node + 1]):
                if marks[neighbours[place]] != mark:
                    marks[neighbours[place]], found[0, count], found[1, count] = mark, origin, neighbours[place]
                    count += 1
            if head == count or not goes_on:
                break
            node, head = found[1, head], head + 1
        done += 1
    return done, count
