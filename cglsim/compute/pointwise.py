"""Kernels that treat each grid point on its own: sums, the nonlinearity and its flows.

Their operands are the fields of the result, then those of each input. Their settings are the
tile's rows, the pairs of packs in a row, and a table of coefficients.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from cglsim.compute import duals
from cglsim.compute.elementary import log1p, rotation
from cglsim.compute.kernel import Code, Packs
from cglsim.compute.tableaus import runge_kutta_step
from cglsim.compute.tapes import Tape, play
from cglsim.compute.vectors import Complex, Integer, Real

Fields = list[Complex]
_Tiers = tuple[tuple[float, int], ...]  # limits, rising, and the degree that serves up to each


@dataclass(frozen=True)
class Terms:
    """Which terms g has. In field f, with ρ = |u|²,

        g = (Σₚ c[f, p]·ρ[f]^p + Σⱼ coupling[f, j]·ρ[j] + potential)·u[f] + forcing + own[f].

    The table holds c, then the coupling. The potential and the forcing are further inputs, and
    after them come those of the user's own terms.
    """

    degree: int
    coupled: bool
    potential: bool
    forcing: bool
    own: Tape | None = None


def combination(code: Code, fields: int, count: int) -> None:
    """Σ weight·input, with real weights."""
    weights = [code.real(_table(code), k, _width(code)) for k in range(count)]

    def formula(*inputs: Fields) -> Fields:
        total = [part * weights[0] for part in inputs[0]]
        for weight, term in zip(weights[1:], inputs[1:], strict=True):
            total = [sum_ + part * weight for sum_, part in zip(total, term, strict=True)]
        return total

    _for_each_point(code, fields, count, formula)


def product(code: Code, fields: int) -> None:
    _for_each_point(code, fields, 2, lambda a, b: [x * y for x, y in zip(a, b, strict=True)])


def formula_on_tape(code: Code, fields: int, tape: Tape) -> None:
    _for_each_point(code, fields, tape.states, _player(code, fields, tape, tape.states))


def _player(code: Code, fields: int, tape: Tape, inputs: int) -> Callable[..., Fields]:
    """The tape's row of numbers is the operand after all the inputs."""
    row = code.operands(fields * (1 + inputs) + 1)[-1].address
    numbers = [code.complex(row, k, _width(code)) for k in range(tape.numbers)]
    return lambda *states: play(tape, states, numbers)


def nonlinearity(code: Code, fields: int, terms: Terms, order: int | None) -> None:
    """h·g(u); or, given an order, one Runge–Kutta step of u' = g(u) of length h.

    The coefficients come multiplied by h, which is the last entry of the table.
    """
    increment = _increment(code, fields, terms)

    def formula(start: Fields, *given: Fields) -> Fields:
        if order is None:
            return increment(start, *given)
        return runge_kutta_step(order, lambda u: increment(u, *given), start)

    _for_each_point(code, fields, _inputs(terms), formula)


def _inputs(terms: Terms) -> int:
    return terms.potential + terms.forcing + (terms.own.states if terms.own else 1)


def nonlinearity_derivative(code: Code, fields: int, terms: Terms) -> None:
    """h·g′(u)·w, without the user's terms. The inputs are w, then those of `nonlinearity`."""
    increment = _increment(code, fields, terms)

    def formula(w: Fields, u: Fields, *given: Fields) -> Fields:
        return list(map(duals.slope, increment(list(map(duals.along, u, w)), *given)))

    _for_each_point(code, fields, 1 + _inputs(terms), formula)


def _increment(code: Code, fields: int, terms: Terms) -> Callable[..., Fields]:
    table, width = _table(code), _width(code)
    per_field = terms.degree + (fields if terms.coupled else 0)
    numbers = [code.complex(table, k, width) for k in range(fields * per_field + 1)]
    h = numbers[-1].re
    own_terms = terms.own and _player(code, fields, terms.own, _inputs(terms))

    def increment(u: Fields, *given: Fields) -> Fields:
        rho = [part.squared_modulus() for part in u]
        built_in = [one_field(f, u[f], rho, given) for f in range(fields)]
        if not own_terms:
            return built_in
        added = own_terms(u, *given[terms.potential + terms.forcing :])
        return [a + b * h for a, b in zip(built_in, added, strict=True)]

    def one_field(f: int, u: Complex, rho: list[Real], given: tuple[Fields, ...]) -> Complex:
        own = numbers[f * terms.degree : (f + 1) * terms.degree]
        rate = own[-1] * rho[f]
        for coefficient in reversed(own[:-1]):
            rate = (rate + coefficient) * rho[f]
        for j in range(fields):
            if terms.coupled and j != f:
                rate = rate + numbers[fields * (terms.degree + f) + j] * rho[j]
        if terms.potential:
            rate = rate + given[0][f] * h
        if terms.forcing:
            return (given[terms.potential][f] * h).plus_product(rate, u)
        return rate * u

    return increment


def exact_flow(
    code: Code, fields: int, power: int, conservative: tuple[bool, ...], tiers: _Tiers
) -> None:
    """The solution at time h of u' = (α + iβ)·ρ^p·u, for p = 1 or 2.

    With z = −2pαh·ρ^p it is u·(1 + z)^(−1/2p)·exp(−iβ·log(1 + z)/2pα). Past blow-up, at z = −1,
    the root makes it NaN. In a conservative field α = 0, and the limit is u·exp(iβh·ρ^p).
    Below the limit of a tier, a polynomial F(s·ρ^p) equals the factor to round-off, and costs less.
    For each field the table holds −2pαh + i·(the factor for the phase in turns), s, and each F.
    """
    rows = _table_rows(code, fields, 2 + sum(degree + 1 for _, degree in tiers))

    def closed_form(f: int, strength: Real) -> Complex:
        numbers = rows[f][0]
        if conservative[f]:
            return rotation(strength * numbers.im)
        z = strength * numbers.re
        root = (z + 1).sqrt() if power == 1 else (z + 1).sqrt().sqrt()
        # Dividing a number that overflowed would give 0, and hide the overflow.
        return rotation(log1p(z) * numbers.im) * ((z * 0.0 + 1) / root)

    def one_field(f: int, u: Complex) -> Complex:
        _, scale, *series = rows[f]
        rho = u.squared_modulus()
        strength = rho if power == 1 else rho * rho
        x = strength * scale.re

        def factor(tiers: _Tiers, series: list[Complex]) -> Complex:
            if not tiers:
                return closed_form(f, strength)
            limit, degree = tiers[0]
            return code.if_all_below(
                x,
                limit,
                lambda: _complex_polynomial(series[: degree + 1], x),
                lambda: factor(tiers[1:], series[degree + 1 :]),
            )

        return u * factor(tiers, series)

    _for_each_point(code, fields, 1, lambda u: [one_field(f, u[f]) for f in range(fields)])


def series_flow(code: Code, fields: int, degree: int) -> None:
    """u·F(s·ρ), for a complex polynomial F. For each field the table holds s, then F."""
    rows = _table_rows(code, fields, degree + 2)

    def one_field(f: int, u: Complex) -> Complex:
        scale, *series = rows[f]
        return u * _complex_polynomial(series, u.squared_modulus() * scale.re)

    _for_each_point(code, fields, 1, lambda u: [one_field(f, u[f]) for f in range(fields)])


def _complex_polynomial(series: list[Complex], x: Real) -> Complex:
    """Odd and even powers apart: enough chains to keep the adders busy, and few registers."""
    square, sums = x * x, series[:-3:-1]
    for coefficient in series[-3:0:-1]:
        sums = [sums[1], sums[0] * square + coefficient]
    return (sums[0] * x + sums[1]) * x + series[0]


def peak(code: Code, fields: int) -> None:
    """Raise one pack, the first operand, to the largest |Re u| and |Im u|; stop at NaN or Inf."""
    record, *inputs = code.operands(1 + fields)
    rows, pairs = code.settings(2)
    largest = [code.variable(record[0]) for _ in range(2)]
    spoilt = [code.variable(code.zero()) for _ in range(2)]

    def larger(a: Complex, b: Complex) -> Complex:
        return Complex(a.re.if_below(b.re, b.re, a.re), a.im.if_below(b.im, b.im, a.im))

    for row in code.loop(rows):
        for pair in code.loop(pairs):
            for field in inputs:
                for half in range(2):
                    u = field.row(row)[pair * 2 + half]
                    largest[half].set(larger(largest[half].get(), Complex(abs(u.re), abs(u.im))))
                    spoilt[half].set(spoilt[half].get() + u * 0.0)
    record[0] = larger(largest[0].get(), largest[1].get())
    total = spoilt[0].get() + spoilt[1].get()
    code.stop_unless_finite(total.re + total.im)


def _for_each_point(code: Code, fields: int, inputs: int, formula: Callable[..., Fields]) -> None:
    # Two packs at once: the formulas are long chains, and a second one fills their waits.
    operands = code.operands(fields * (1 + inputs))
    rows, pairs = code.settings(2)
    for row in code.loop(rows):
        for pair in code.loop(pairs):
            here = [operand.row(row).every(1, start=pair * 2) for operand in operands]
            values = [_load_pair(packs) for packs in here[fields:]]
            results = formula(*(values[k : k + fields] for k in range(0, len(values), fields)))
            for packs, result in zip(here[:fields], results, strict=True):
                _store_pair(packs, result)


def _load_pair(packs: Packs) -> Complex:
    first, second, both = packs[0], packs[1], range(_width(packs.code))
    return Complex(first.re.shuffle(second.re, both), first.im.shuffle(second.im, both))


def _store_pair(packs: Packs, pair: Complex) -> None:
    lanes = packs.code.format.lanes
    for half in range(2):
        part = range(half * lanes, (half + 1) * lanes)
        packs[half] = Complex(pair.re.shuffle(pair.re, part), pair.im.shuffle(pair.im, part))


def _width(code: Code) -> int:
    return 2 * code.format.lanes


def _table(code: Code) -> Integer:
    return code.settings(3)[2]


def _table_rows(code: Code, rows: int, length: int) -> list[list[Complex]]:
    table, width = _table(code), _width(code)
    return [
        [code.complex(table, r * length + k, width) for k in range(length)] for r in range(rows)
    ]
