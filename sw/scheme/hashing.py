"""The paper's independent codes (definition 2.8): a random affine hash, then an error-correcting code."""

from dataclasses import dataclass

import numpy as np

from starfold.errors import InputError
from starfold.scheme.codes import Code, Word, primes
from starfold.support.arrays import Ints


@dataclass(frozen=True)
class IndependentCode:
    """Sends a number ``x`` below ``domain`` to the symbols ``code.encode((a * x + b) % prime)``.

    Over the draw of ``a`` and ``b``, any two numbers share a symbol about as rarely as random ones would.
    """

    code: Code
    domain: int
    a: int
    b: int
    prime: int

    @classmethod
    def draw(cls, code: Code, domain: int, rng: np.random.Generator) -> "IndependentCode":
        if code.size <= 2 * domain:
            raise InputError(f"a code of {code.size} words is too small for {domain} numbers")
        if code.size * domain >= 1 << 63:
            raise InputError(f"a code of {code.size} words for {domain} numbers overflows 64 bits")
        prime = next(primes(code.size // 2 + 1))
        # The paper also allows a = 0, which has no inverse, and counts it as a rare failure.
        return cls(code, domain, int(rng.integers(1, prime)), int(rng.integers(prime)), prime)

    def encode(self, numbers: Ints) -> Ints:
        return self.code.encode((self.a * np.asarray(numbers, np.int64) + self.b) % self.prime)

    def decode(self, word: Word) -> int | None:
        hashed = self.code.decode(word)
        if hashed is None or hashed >= self.prime:
            return None
        number = (hashed - self.b) * pow(self.a, -1, self.prime) % self.prime
        return number if number < self.domain else None
