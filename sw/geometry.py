"""The shape of a fold, from which the reference, the core and the packet all derive."""

from dataclasses import dataclass
from itertools import combinations
from math import gcd, isqrt, prod
from typing import TYPE_CHECKING

from starfold.errors import InputError

if TYPE_CHECKING:
    from starfold.support.arrays import Ints

MAX_SIDE = 16_384
MAX_PIXELS = 128_000_000
MAX_LANES = 16
MAX_MEASUREMENTS = 1 << 22
PIXEL_BITS = range(8, 17)

#: A picture's default moduli give at least this many times fewer measurements than pixels.
DEFAULT_COMPRESSION = 100


@dataclass(frozen=True)
class Geometry:
    """A ``width`` × ``height`` picture of ``pixel_bits``-bit pixels, folded once for each modulus.

    The moduli are pairwise coprime and their product covers the longer side, so a pixel's buckets name it.
    """

    width: int
    height: int
    moduli: tuple[int, ...]
    pixel_bits: int = 12

    def __post_init__(self) -> None:
        check_size(self.width, self.height)
        check_moduli(self.moduli, self.width, self.height)
        if self.pixel_bits not in PIXEL_BITS:
            raise InputError(f"pixels must have 8 to 16 bits, not {self.pixel_bits}")

    @property
    def pixels(self) -> int:
        return self.width * self.height

    @property
    def measurements(self) -> int:
        return sum(modulus**2 for modulus in self.moduli)

    def word_bits(self, modulus: int) -> int:
        """The width that holds this lane's fullest bucket with every pixel at full scale."""
        tiles = -(-self.width // modulus) * -(-self.height // modulus)
        return self.pixel_bits + (tiles - 1).bit_length()

    @property
    def word_bytes(self) -> int:
        """The bytes that each sum takes in a packet, the same for all lanes."""
        return -(-self.word_bits(min(self.moduli)) // 8)


def bucket_pixels(width: int, height: int, modulus: int) -> "Ints":
    """How many pixels each bucket sums. They differ unless the modulus divides both sides."""
    # `starfold --help` imports this module, and would take twice as long with numpy.
    import numpy as np

    rows, columns = (-((np.arange(modulus) - side) // modulus) for side in (height, width))
    return np.outer(rows, columns)


def check_size(width: int, height: int) -> None:
    """Refuse a picture that is empty or beyond the limits."""
    if width < 1 or height < 1:
        raise InputError(f"the size {width}x{height} is empty")
    if max(width, height) > MAX_SIDE or width * height > MAX_PIXELS:
        raise InputError(
            f"the size {width}x{height} is beyond the limits of {MAX_SIDE:,} pixels a side "
            f"and {MAX_PIXELS // 10**6} megapixels"
        )


def check_moduli(moduli: tuple[int, ...], width: int, height: int) -> None:
    """Refuse moduli that cannot name every pixel, with a pair that can."""
    shared = [(p, q) for p, q in combinations(moduli[:MAX_LANES], 2) if gcd(p, q) > 1]
    if not 2 <= len(moduli) <= MAX_LANES:
        fault = f"a fold needs 2 to {MAX_LANES} moduli, not {len(moduli)}"
    elif min(moduli) < 2:
        fault = f"a modulus must be at least 2, not {min(moduli)}"
    elif shared:
        p, q = shared[0]
        fault = f"the moduli {p} and {q} are not coprime (both divide by {gcd(p, q)})"
    elif prod(moduli) < max(width, height):
        fault = (
            f"the moduli {format_moduli(moduli)} do not cover a {width}x{height} picture "
            f"(their product, {prod(moduli)}, is below {max(width, height)})"
        )
    elif sum(modulus**2 for modulus in moduli) > MAX_MEASUREMENTS:
        fault = f"the moduli {format_moduli(moduli)} are beyond the limit of {MAX_MEASUREMENTS:,} sums"
    else:
        return
    raise InputError(f"{fault}; {format_moduli(smallest_moduli(width, height))} would work")


def format_moduli(moduli: tuple[int, ...]) -> str:
    """The moduli as ``--moduli`` takes them."""
    return ",".join(map(str, moduli))


def smallest_moduli(width: int, height: int) -> tuple[int, int]:
    """The coprime pair that covers the picture with the fewest measurements."""
    side = max(width, height)
    pairs = []
    for p in range(2, isqrt(side) + 3):
        q = max(p + 1, -(-side // p))
        while gcd(p, q) > 1:
            q += 1
        pairs.append((p, q))
    return min(pairs, key=lambda pair: pair[0] ** 2 + pair[1] ** 2)


def default_moduli(width: int, height: int) -> tuple[int, int]:
    """The pair that decodes best within ``DEFAULT_COMPRESSION``, or the smallest for a small picture."""
    return best_moduli(width, height, width * height // DEFAULT_COMPRESSION)


def best_moduli(width: int, height: int, budget: int) -> tuple[int, int]:
    """The pair that decodes best with at most ``budget`` measurements, or the smallest if there is none.

    Among the pairs that use nearly all the allowed measurements, it is the one that keeps a star's
    ghosts farthest away.
    """
    side = max(width, height)
    middle = isqrt(budget // 2)
    pairs = [
        (p, q)
        for p in range(max(2, middle * 4 // 5), middle + 1)
        for q in range(isqrt(budget - p * p), p, -1)[:8]
        if gcd(p, q) == 1 and p * q >= side
    ]
    if not pairs:
        return smallest_moduli(width, height)
    most = max(p * p + q * q for p, q in pairs)
    return max(
        ((p, q) for p, q in pairs if p * p + q * q >= 0.93 * most),
        key=lambda pair: (_ghost_distance(pair[0], pair[1], side), pair[0]),
    )


def _ghost_distance(p: int, q: int, side: int) -> int:
    """How near, in one fold, two pixels can come that share a bucket in the other."""
    return min(
        min(shift % other, -shift % other)
        for step, other in ((p, q), (q, p))
        for shift in range(step, max(side, step + 1), step)
    )
