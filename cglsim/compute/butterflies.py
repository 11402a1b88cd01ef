"""The passes of an in-place Cooley–Tukey FFT over a line of packs.

The forward passes leave the modes in digit-reversed order, and the backward passes take them so.
Nothing is ever sorted: whatever multiplies the modes is stored in that order instead.
"""

from __future__ import annotations

import cmath
import functools
import math

import numpy as np

from cglsim.compute.kernel import Call, Code, compiled
from cglsim.compute.layout import Format
from cglsim.compute.stages import Stage
from cglsim.compute.vectors import Complex

_LARGEST_RADIX = 13


@functools.cache
def radices(length: int) -> tuple[int, ...] | None:
    """The quickest passes for a length, or None if a prime factor is too large."""
    plans = [(length,)] * (length <= _LARGEST_RADIX) + [
        tuple(sorted((radix, *rest)))
        for radix in range(2, min(_LARGEST_RADIX + 1, length))
        if length % radix == 0 and (rest := radices(length // radix))
    ]
    # As measured: every pass moves the line, and a large radix overflows the registers.
    return min(plans, key=lambda plan: sum(100 + radix**2 for radix in plan), default=None)


@functools.cache
def mode_order(length: int) -> np.ndarray:
    """Which mode each position holds after the forward passes."""
    plan = _plan(length)
    return np.arange(length).reshape(plan[::-1]).T.ravel()


@functools.cache
def passes(form: Format, length: int, backward: bool) -> tuple[Stage, ...]:
    """The unnormalised transform."""
    stages, blocks = [], 1
    for radix in _plan(length):
        span = length // (blocks * radix)
        turns = np.outer(np.arange(span), np.arange(radix)) / np.longdouble(span * radix)
        twiddles = form.table(np.exp(-2j * np.arccos(np.longdouble(-1)) * turns))
        kernel = compiled(_butterflies, form, radix, backward, span > 1)
        stages.append(_stage(Call(kernel, blocks, span, twiddles), length, radix))
        blocks *= radix
    return tuple(reversed(stages) if backward else stages)


def filtered(form: Format, factors: np.ndarray) -> list[Stage]:
    """Transform, multiply mode k by factors[k], and transform back, unnormalised.

    The three innermost steps are one pass, on numbers that stay in registers.
    """
    length = factors.size
    radix = _plan(length)[-1]
    table = form.table(factors[mode_order(length)].astype(complex))
    middle = _stage(Call(compiled(_filter, form, radix), length // radix, table), length, radix)
    return [*passes(form, length, False)[:-1], middle, *passes(form, length, True)[1:]]


def _stage(call: Call, length: int, radix: int) -> Stage:
    return Stage(call, length, in_place=True, prefetched=length // radix * _prefetches(radix))


def _prefetches(radix: int) -> int:
    """For each butterfly. Spread over four passes, they do not have to wait for each other."""
    return -(-radix // 4)


def _plan(length: int) -> tuple[int, ...]:
    plan = radices(length)
    assert plan is not None, f"{length} has a prime factor above {_LARGEST_RADIX}"
    return plan


def _butterflies(code: Code, radix: int, backward: bool, twiddled: bool) -> None:
    source, target, ahead = code.operands(3)
    blocks, span, twiddles = code.settings(3)
    for block in code.loop(blocks):
        for offset in code.loop(span):
            ahead.prefetch(block * span + offset, _prefetches(radix))
            start = block * span * radix + offset
            inputs, outputs = source.every(span, start), target.every(span, start)
            values = [inputs[k] for k in range(radix)]
            if not backward:
                values = _dft(values, -1)
            for k in range(1, radix if twiddled else 0):
                twiddle = code.complex(twiddles, offset * radix + k)
                values[k] = values[k] * (twiddle.conjugate() if backward else twiddle)
            for k, value in enumerate(_dft(values, +1) if backward else values):
                outputs[k] = value


def _filter(code: Code, radix: int) -> None:
    source, target, ahead = code.operands(3)
    blocks, factors = code.settings(2)
    for block in code.loop(blocks):
        ahead.prefetch(block, _prefetches(radix))
        start = block * radix
        modes = _dft([source[start + k] for k in range(radix)], -1)
        modes = [mode * code.complex(factors, start + k) for k, mode in enumerate(modes)]
        for k, value in enumerate(_dft(modes, +1)):
            target[start + k] = value


def _dft(x: list[Complex], sign: int) -> list[Complex]:
    """Σⱼ x[j]·exp(sign·2πi·jk/n), written out in full."""
    n = len(x)
    if n <= 2:
        return x if n == 1 else [x[0] + x[1], x[0] - x[1]]
    outer = next((p for p in (4, 2, 3) if n % p == 0 and p < n), None)
    if outer is None:
        return _prime_dft(x, sign)
    inner = n // outer
    parts = [_dft(x[j::outer], sign) for j in range(outer)]
    columns = [
        _dft([_turned(parts[j][k], sign * j * k, n) for j in range(outer)], sign)
        for k in range(inner)
    ]
    return [columns[k % inner][k // inner] for k in range(n)]


def _prime_dft(x: list[Complex], sign: int) -> list[Complex]:
    # Terms j and n − j share their cosine and sine, and so do modes k and n − k.
    n, half = len(x), range(1, (len(x) + 1) // 2)
    sums = {j: x[j] + x[n - j] for j in half}
    differences = {j: x[j] - x[n - j] for j in half}
    modes = {0: sum(sums.values(), x[0])}
    for k in half:
        angles = {j: sign * 2 * math.pi * math.remainder(j * k, n) / n for j in half}
        even = sum((sums[j] * math.cos(angles[j]) for j in half), x[0])
        first, *rest = (differences[j] * math.sin(angles[j]) for j in half)
        odd = sum(rest, first).times_i()
        modes[k], modes[n - k] = even + odd, even - odd
    return [modes[k] for k in range(n)]


def _turned(z: Complex, numerator: int, denominator: int) -> Complex:
    """z·exp(2πi·numerator/denominator); quarter turns need no arithmetic."""
    quarters = round(4 * numerator / denominator)
    for _ in range(quarters % 4):
        z = z.times_i()
    rest = 4 * numerator - quarters * denominator
    return z * cmath.exp(0.5j * math.pi * rest / denominator) if rest else z
