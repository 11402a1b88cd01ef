"""Mode products: a small matrix applied along one axis, skipping what is zero to round-off.

The exponential of a difference matrix is full on paper, but its entries fall off faster than
exponentially away from the diagonal. Each block of rows keeps only the columns that matter.
"""

from __future__ import annotations

import numpy as np

from cglsim.compute.kernel import Call, Code, Packs, compiled
from cglsim.compute.layout import Format, round_up
from cglsim.compute.stages import Stage


def across_lines(form: Format, matrix: np.ndarray) -> Stage:
    """The product with lines that have a lane each."""
    # As many rows as there are registers to sum them in.
    height = 8 if form.pack_bytes == 128 else 4
    blocks = _pad(matrix, height, 1).reshape(-1, height, matrix.shape[1])
    spans = _spans(form, np.abs(blocks).max(axis=1))
    entries = [block[:, a : a + n].T.ravel() for block, (a, n) in zip(blocks, spans, strict=True)]
    table = form.table(np.concatenate(entries))
    call = Call(compiled(_across_lines, form, height), len(blocks), _index(spans), table)
    return Stage(call, len(blocks) * height, in_place=False)


def along_lanes(form: Format, matrix: np.ndarray) -> Stage:
    """The product with a single line that runs along the lanes."""
    lanes = form.lanes
    padded = _pad(matrix, lanes, lanes)
    blocks = padded.reshape(len(padded) // lanes, lanes, -1, lanes).swapaxes(1, 2)
    spans = _spans(form, np.abs(blocks).max(axis=(2, 3)))
    kept = np.concatenate([row[a : a + n] for row, (a, n) in zip(blocks, spans, strict=True)])
    return _lane_stage(form, kept, spans)


def within_packs(form: Format, blocks: np.ndarray) -> Stage:
    """Mix the lanes of each pack by its own square matrix."""
    spans = np.stack([np.arange(len(blocks)), np.ones(len(blocks), np.int64)], axis=1)
    return _lane_stage(form, blocks, spans)


def _lane_stage(form: Format, blocks: np.ndarray, spans: np.ndarray) -> Stage:
    columns = blocks.swapaxes(1, 2)
    table = form.table(np.stack([columns.real, columns.imag], axis=2))
    call = Call(compiled(_along_lanes, form), len(spans), _index(spans), table)
    return Stage(call, len(spans), in_place=False)


def _pad(matrix: np.ndarray, rows: int, columns: int) -> np.ndarray:
    padded = np.zeros((round_up(len(matrix), rows), round_up(matrix.shape[1], columns)), complex)
    padded[: len(matrix), : matrix.shape[1]] = matrix
    return padded


def _spans(form: Format, sizes: np.ndarray) -> np.ndarray:
    """For each row of magnitudes, the first column that matters and how many follow."""
    # Written so that NaN and Inf matter: an exponential that overflowed must show.
    negligible = sizes < np.finfo(form.real).eps / 16 * sizes.max(axis=1, keepdims=True)
    first = negligible.argmin(axis=1)
    return np.stack([first, sizes.shape[1] - negligible[:, ::-1].argmin(axis=1) - first], axis=1)


def _index(spans: np.ndarray) -> np.ndarray:
    """The spans, each with its place in the table."""
    starts = np.cumsum(spans[:, 1]) - spans[:, 1]
    return np.ascontiguousarray(np.column_stack([spans, starts]), np.int64)


def _across_lines(code: Code, height: int) -> None:
    source, target = code.operands(2)
    blocks, index, table = code.settings(3)
    for block in code.loop(blocks):
        first, count, start = (code.integer(index, block * 3 + k) for k in range(3))
        sums = [code.variable(code.zero()) for _ in range(height)]
        for column in code.loop(count):
            u = source[first + column]
            for row, total in enumerate(sums):
                entry = code.complex(table, (start + column) * height + row)
                total.set(total.get().plus_product(entry, u))
        for row, total in enumerate(sums):
            target[block * height + row] = total.get()


def _along_lanes(code: Code) -> None:
    source, target = code.operands(2)
    rows, index, table = code.settings(3)
    lanes = code.format.lanes
    columns = Packs(code, table, code.format.pack_bytes)
    for row in code.loop(rows):
        first, count, start = (code.integer(index, row * 3 + k) for k in range(3))
        # Several partial sums, so that the multiply-adds do not wait for each other.
        sums = [code.variable(code.zero()) for _ in range(4)]
        for block in code.loop(count):
            for lane in range(lanes):
                total, column = sums[lane % 4], columns[(start + block) * lanes + lane]
                total.set(total.get().plus_product(source.lane(first + block, lane), column))
        target[row] = (sums[0].get() + sums[1].get()) + (sums[2].get() + sums[3].get())
