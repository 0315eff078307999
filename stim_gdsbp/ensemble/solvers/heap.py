"""A binary min-heap of (key, item), packed in the int64 entries of an array. The caller keeps the size."""

import numpy as np

from stim_gdsbp.kernels.jit import inline, int64, uint64

LARGEST_KEY = 2**31 - 1
_ONE = uint64(1)


@inline
def push(heap: np.ndarray, size: int, key: int, item: int) -> int:
    entry, place = (key << 32) | int64(item), uint64(size)
    while place and heap[(place - _ONE) >> _ONE] > entry:
        heap[place] = heap[(place - _ONE) >> _ONE]
        place = (place - _ONE) >> _ONE
    heap[place] = entry
    return size + 1


@inline
def pop(heap: np.ndarray, size: int) -> tuple[int, int, int]:
    """The new size, the least key, and its item."""
    top, last = heap[0], uint64(size - 1)
    entry, place, child = heap[last], uint64(0), _ONE
    while child < last:
        child += uint64(heap[child + _ONE] < heap[child])  # the entry at `last` serves as a sentinel
        if heap[child] >= entry:
            break
        heap[place], place, child = heap[child], child, child + child + _ONE
    heap[place] = entry
    return size - 1, top >> 32, top & 0xFFFFFFFF
