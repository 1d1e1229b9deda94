"""The host's product of a tensor with a matrix along each axis, in blocks that stay in the cache."""

from collections.abc import Sequence
from math import prod

import numpy as np

from .tables import Floats
from .threads import run_ranges

_BLOCK = 1 << 15  # entries. Two blocks take half of a megabyte.
_NARROWEST = 32  # columns of a block, below which a matrix product slows down


def _rotated(x: Floats, matrices: Sequence[Floats]) -> Floats:
    """For each row of x. Each product makes the first axis the last."""
    for matrix in matrices:
        x = x.reshape(len(x), len(matrix), -1).swapaxes(1, 2) @ matrix
    return x.reshape(len(x), -1)


def _along_last(x: Floats, matrices: Sequence[Floats], rows: int) -> Floats:
    """For each row of x, so many at once."""
    y = np.empty((len(x), prod(matrix.shape[1] for matrix in matrices)))

    def blocks(low: int, high: int) -> None:
        for first in range(low * rows, high * rows, rows):
            block = x[first : first + rows]
            y[first : first + rows] = block @ matrices[0] if len(matrices) == 1 else _rotated(block, matrices)

    run_ranges(blocks, count=-(-len(x) // rows), work=y.size * sum(map(len, matrices)) / 8)
    return y


def tensor_product(x: Floats, matrices: Sequence[Floats], onto: Floats | None) -> Floats:
    """See `Backend.along_axes`. A large tensor is read twice: for its later axes, and then for its earlier ones."""
    lengths = [max(matrix.shape) for matrix in matrices]
    if prod(lengths) <= 2 * _BLOCK or len(matrices) == 1:
        y = _rotated(x, matrices)
        return y if onto is None else np.add(onto, y, out=onto)
    split = next((axis for axis in range(1, len(lengths)) if prod(lengths[axis:]) <= _BLOCK), len(lengths) - 1)
    earlier = matrices[:split]
    rows = x.reshape(-1, prod(map(len, matrices[split:])))
    middle = _along_last(rows, matrices[split:], max(_BLOCK // prod(lengths[split:]), 1))
    columns = middle.shape[1]
    middle = middle.reshape(len(x), -1, columns)
    shape = (len(x), prod(matrix.shape[1] for matrix in earlier), columns)
    y = np.empty(shape) if onto is None else onto.reshape(shape)
    width = max(_BLOCK // prod(lengths[:split]), _NARROWEST)

    def blocks(low: int, high: int) -> None:
        for strike in range(len(x)):
            for first in range(low * width, min(high * width, columns), width):
                block = middle[strike, :, first : first + width]
                out = y[strike, :, first : first + width]
                after = block.shape[1]
                for matrix in reversed(earlier):
                    block = matrix.T @ block.reshape(-1, len(matrix), after)
                    after *= matrix.shape[1]
                if onto is None:
                    out[:] = block.reshape(out.shape)
                else:
                    out += block.reshape(out.shape)

    run_ranges(blocks, count=-(-columns // width), work=y.size * sum(map(len, earlier)) / 8)
    return y.reshape(len(x), -1)
