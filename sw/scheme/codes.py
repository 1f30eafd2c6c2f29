"""The two error-correcting codes of the paper's section 2.2, decoded with errors and erasures.

Each code spells a number as ``s`` symbols, any ``r`` of which determine it. ``decode`` takes ``None`` for an
erased symbol, and finds the number whenever ``2 * errors + erasures <= s - r``. It returns ``None`` if no
number is that near.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import count, islice
from typing import Protocol

import numpy as np

from starfold.errors import InputError
from starfold.support.arrays import Ints

Word = Sequence[int | None]


class Code(Protocol):
    """The numbers below ``size``, as one symbol from each of the ``alphabets``."""

    size: int
    alphabets: tuple[int, ...]

    def encode(self, numbers: Ints) -> Ints:
        """The symbols, along a new last axis."""

    def decode(self, word: Word) -> int | None: ...


def primes(start: int) -> Iterator[int]:
    """The primes from ``start`` up."""
    return (n for n in count(max(start, 2)) if _is_prime(n))


def _is_prime(n: int) -> bool:
    # Small divisors first, since they rule out most numbers.
    return all((n % np.arange(2, min(limit, math.isqrt(n)) + 1)).all() for limit in (100, n))


def chinese_remainder(residues: Sequence[int], moduli: Sequence[int]) -> int:
    """The number below the product of the coprime ``moduli`` that leaves these ``residues``."""
    product = math.prod(moduli)
    terms = (
        int(r) * (product // p) * pow(product // p, -1, p) for r, p in zip(residues, moduli, strict=True)
    )
    return sum(terms) % product


class ChineseRemainder:
    """A number's residues modulo the first ``s`` primes from ``q`` up."""

    def __init__(self, q: int, s: int, r: int) -> None:
        _check(s, r)
        self.alphabets = tuple(islice(primes(q), s))
        self.size, self._r = math.prod(self.alphabets[:r]), r

    def encode(self, numbers: Ints) -> Ints:
        return np.asarray(np.asarray(numbers)[..., None] % self.alphabets)

    def decode(self, word: Word) -> int | None:
        known = [(int(y), p) for y, p in zip(word, self.alphabets, strict=True) if y is not None]
        # Unequal primes cost the method of Goldreich, Ron and Sudan up to one error when the large ones
        # are hit. Erasing the largest in turn wins it back.
        for length in range(len(known), self._r - 1, -1):
            for number in _convergents(*zip(*known[:length], strict=True)):
                errors = sum(number % p != y for y, p in known)
                if 0 <= number < self.size and 2 * errors <= len(known) - self._r:
                    return number
        return None


def _convergents(residues: Sequence[int], moduli: Sequence[int]) -> Iterator[int]:
    """Whole quotients ``a / b`` with ``a = b * received`` modulo the product, from Euclid's algorithm.

    The number sent is one of them, with ``b`` the product of the moduli whose residues are wrong.
    """
    last, (a, b) = (math.prod(moduli), 0), (chinese_remainder(residues, moduli), 1)
    while True:
        if a % b == 0:
            yield a // b
        if a == 0:
            return
        times = last[0] // a
        last, (a, b) = (a, b), (last[0] - times * a, last[1] - times * b)


class ReedSolomon:
    """A number's ``r`` digits as a polynomial's coefficients, and its values at 1 to ``s``.

    The field is that of the first prime that is at least ``q`` and ``s``.
    """

    def __init__(self, q: int, s: int, r: int) -> None:
        _check(s, r)
        self._q, self._r = next(primes(max(q, s))), r
        self.size, self.alphabets = self._q**r, (self._q,) * s

    def encode(self, numbers: Ints) -> Ints:
        rest, points = np.asarray(numbers)[..., None], np.arange(1, len(self.alphabets) + 1)
        values, powers = np.zeros_like(rest * points), np.ones_like(points)
        for _ in range(self._r):
            rest, digit = np.divmod(rest, self._q)
            values, powers = (values + digit * powers) % self._q, powers * points % self._q
        return values

    def decode(self, word: Word) -> int | None:
        """Gao's decoder: interpolate the symbols, then stop Euclid's algorithm halfway."""
        q, known = self._q, [(x, int(y)) for x, y in enumerate(word, 1) if y is not None]
        if len(known) < self._r:
            return None
        vanishing, received = [1], []  # type: list[int], list[int]
        for x, y in known:
            miss = (y - _value(received, x, q)) * pow(_value(vanishing, x, q), -1, q)
            received = _add_product(received, [miss], vanishing, q)
            vanishing = _add_product([], [-x, 1], vanishing, q)
        last, (remainder, locator) = (vanishing, [0]), (received, [1])
        while 2 * (len(remainder) - 1) >= len(known) + self._r:
            times, rest = _divide(last[0], remainder, q)
            following = rest, _add_product(last[1], [-c for c in times], locator, q)
            last, (remainder, locator) = (remainder, locator), following
        digits, rest = _divide(remainder, locator, q)
        return None if rest or len(digits) > self._r else sum(c * q**i for i, c in enumerate(digits))


def _check(s: int, r: int) -> None:
    if not 1 <= r <= s:
        raise InputError(f"a code needs 1 <= r <= s, not r = {r} and s = {s}")


# A polynomial modulo q is a list of coefficients from the constant up, with no zeros at the end.


def _value(polynomial: list[int], x: int, q: int) -> int:
    return sum(c * pow(x, i, q) for i, c in enumerate(polynomial)) % q


def _add_product(base: list[int], left: list[int], right: list[int], q: int) -> list[int]:
    total = base + [0] * (len(left) + len(right) - len(base))
    for i, a in enumerate(left):
        for j, b in enumerate(right):
            total[i + j] = (total[i + j] + a * b) % q
    while total and not total[-1]:
        total.pop()
    return total


def _divide(rest: list[int], divisor: list[int], q: int) -> tuple[list[int], list[int]]:
    quotient = [0] * (len(rest) - len(divisor) + 1)
    while (shift := len(rest) - len(divisor)) >= 0:
        quotient[shift] = rest[-1] * pow(divisor[-1], -1, q) % q
        rest = _add_product(rest, [0] * shift + [-quotient[shift]], divisor, q)
    return quotient, rest
