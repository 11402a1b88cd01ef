"""The solution at time h of u' = (α + iβ)·ρ^p·u, for ρ = |u|² and p = 1 or 2.

With z = −2pαh·ρ^p it is u·(1 + z)^(−1/2p)·exp(−iβ·log(1 + z)/2pα). Past blow-up, at z = −1, the
root makes it NaN. In a conservative field α = 0, and the limit is u·exp(iβh·ρ^p).

For a small x = s·ρ^p, a polynomial F(x) equals the factor to round-off, and costs less. So points
are gathered into blocks, and the largest x in a block chooses the degree.
"""

from __future__ import annotations

from cglsim.compute.elementary import log1p, rotation
from cglsim.compute.kernel import Code, Packs
from cglsim.compute.vectors import Complex, Integer, Real

_PAIRS_IN_A_BLOCK = 64


def exact_flow(
    code: Code, fields: int, power: int, conservative: tuple[bool, ...], top: int
) -> None:
    """A pointwise kernel. For each field its table holds `top` + 1 rows of `top` + 2 numbers.

    Row 0 has s, and −2pαh/s + i·(the factor for the phase, in turns). Row d has the x up to
    which degree d serves, and then that F, from its highest power down.
    """
    operands, (rows, pairs, table) = code.operands(2 * fields), code.settings(3)
    wide = pairs.at_most(_PAIRS_IN_A_BLOCK)
    high = (wide * 0 + _PAIRS_IN_A_BLOCK) // wide
    for f in range(fields):
        block = _Block(code, table + f * (top + 1) * _row_bytes(code, top), power, top)
        for first_row in code.loop(rows, high):
            for first_pair in code.loop(pairs, wide):
                height, width = (rows - first_row).at_most(high), (pairs - first_pair).at_most(wide)
                for row in code.loop(height):
                    target, source = (each.row(first_row + row) for each in operands[f::fields])
                    for pair in code.loop(width):
                        at = (first_pair + pair) * 2
                        block.put(row * width + pair, target.every(1, at), source.every(1, at))
                block.finish(height * width, conservative[f])


class _Block:
    """Pairs of packs. The x of a pair wait as the two parts of one pack."""

    def __init__(self, code: Code, table: Integer, power: int, top: int) -> None:
        self._code, self._table, self._power, self._top = code, table, power, top
        size = code.format.pack_bytes
        self._x = Packs(code, code.room(_PAIRS_IN_A_BLOCK * size), size)
        self._targets, self._sources = (code.room(_PAIRS_IN_A_BLOCK * 8) for _ in range(2))
        self._scale, self._largest = code.real(table, 0), code.variable(code.zero())

    def put(self, slot: Integer, target: Packs, source: Packs) -> None:
        squares = (source[k].squared_modulus() for k in range(2))
        x = Complex(*((rho if self._power == 1 else rho * rho) * self._scale for rho in squares))
        self._x[slot] = x
        self._largest.set(self._largest.get().larger_parts(x))
        self._code.set_integer(self._targets, slot, target.address)
        self._code.set_integer(self._sources, slot, source.address)

    def finish(self, count: Integer, conservative: bool) -> None:
        code, largest = self._code, self._largest.get()
        x = largest.re.if_below(largest.im, largest.im, largest.re)
        first, *rest = (x.all_below(code.real(self._row(d + 1), 0)) for d in range(self._top))
        fitting = sum(rest, first)
        for none in code.if_equal(fitting, 0):
            if none:
                for slot in code.loop(count):
                    self._multiply([slot], self._closed_form(self._x[slot], conservative))
            else:
                # Four packs at once, as each step of Horner's scheme waits for the one before.
                for slot in code.loop(count, 2):
                    slots = [slot, (slot + 1).at_most(count - 1)]
                    self._multiply(slots, self._polynomial(slots, fitting * -1 + self._top + 1))
        self._largest.set(code.zero())

    def _polynomial(self, slots: list[Integer], degree: Integer) -> list[Complex]:
        code, row = self._code, self._row(degree)
        xs = [x for pair in map(self._x.__getitem__, slots) for x in (pair.re, pair.im)]
        sums = [code.variable(code.complex(row, 1)) for _ in xs]
        for k in code.loop(degree):
            coefficient = code.complex(row, k + 2)
            for total, x in zip(sums, xs, strict=True):
                total.set(total.get() * x + coefficient)
        return [total.get() for total in sums]

    def _closed_form(self, pair: Complex, conservative: bool) -> list[Complex]:
        x: Real = pair.re.joined(pair.im)
        numbers = self._code.complex(self._table, 1, 2 * self._code.format.lanes)
        if conservative:
            return rotation(x * numbers.im).halves()
        z = x * numbers.re
        root = (z + 1).sqrt() if self._power == 1 else (z + 1).sqrt().sqrt()
        # Dividing a number that overflowed would give 0, and hide the overflow.
        return (rotation(log1p(z) * numbers.im) * ((z * 0.0 + 1) / root)).halves()

    def _multiply(self, slots: list[Integer], factors: list[Complex]) -> None:
        code = self._code
        sources, targets = (
            [Packs(code, code.integer(table, slot), code.format.pack_bytes) for slot in slots]
            for table in (self._sources, self._targets)
        )
        # All are read before any is written, since the last pair may come twice.
        results = [sources[k // 2][k % 2] * factor for k, factor in enumerate(factors)]
        for k, result in enumerate(results):
            targets[k // 2][k % 2] = result

    def _row(self, degree: Integer | int) -> Integer:
        return self._table + degree * _row_bytes(self._code, self._top)


def _row_bytes(code: Code, top: int) -> int:
    return (top + 2) * code.format.complex.itemsize
