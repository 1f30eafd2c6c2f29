"""How the detectors of folding optics differ. A core's lanes are all alike, and need no description."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Integral

import numpy as np

from starfold.errors import InputError, check_number
from starfold.geometry import format_moduli
from starfold.support.arrays import Complexes

#: No lane may move a pixel further than this. The decoder's tables end not far beyond.
FARTHEST_PX = 20.0
_RANGES = {
    "offset_x_px": (-math.inf, math.inf),
    "offset_y_px": (-math.inf, math.inf),
    "turn_deg": (-math.inf, math.inf),
    "gain": (1e-6, 1e6),
}
#: The mounts of lanes that are all alike.
_ALIKE: Complexes = np.zeros((0, 3), np.complex128)


@dataclass(frozen=True)
class Lane:
    """The detector of one modulus, against that of the least modulus.

    It shows the scene turned by ``turn_deg`` about the picture's centre, from x towards y, then moved by the
    offsets, and ``gain`` times as bright.
    """

    modulus: int
    offset_x_px: float = 0.0
    offset_y_px: float = 0.0
    turn_deg: float = 0.0
    gain: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.modulus, Integral) or isinstance(self.modulus, bool) or self.modulus < 2:
            raise InputError(f"a lane's modulus must be a whole number from 2 up, not {self.modulus!r}")
        for name, (low, high) in _RANGES.items():
            check_number(f"{name} of lane {self.modulus}", getattr(self, name), low, high)

    @property
    def offset(self) -> complex:
        return complex(self.offset_x_px, self.offset_y_px)

    @property
    def turn(self) -> complex:
        return cmath.rect(1, math.radians(self.turn_deg))

    def reach_px(self, width: int, height: int) -> float:
        """A bound on how far it moves any pixel."""
        return abs(self.offset) + abs(math.radians(self.turn_deg)) * math.hypot(width, height) / 2


Lanes = tuple[Lane, ...]


def check_lanes(lanes: Sequence[Lane], width: int, height: int) -> Lanes:
    if not isinstance(lanes, (tuple, list)) or not all(isinstance(lane, Lane) for lane in lanes):
        raise InputError("lanes must be a list of Lane")
    for k, lane in enumerate(lanes):
        if lane.modulus in (other.modulus for other in lanes[:k]):
            raise InputError(f"lane {lane.modulus} is described twice")
        if (reach_px := lane.reach_px(width, height)) > FARTHEST_PX:
            raise InputError(
                f"the offsets and turn of lane {lane.modulus} move a corner by {reach_px:.3g} px, "
                f"and the most is {FARTHEST_PX:g}"
            )
    return tuple(lanes)


@lru_cache
def for_moduli(lanes: Lanes, moduli: tuple[int, ...]) -> Lanes:
    """A lane for each modulus, against the least. That one need not be described, but may be."""
    described = {min(moduli): Lane(min(moduli))} | {lane.modulus: lane for lane in lanes}
    if described.keys() != set(moduli):
        raise InputError(
            f"the camera describes lanes at moduli {format_moduli(tuple(lane.modulus for lane in lanes))}, "
            f"but the folds are at {format_moduli(moduli)}"
        )
    first, found = described[min(moduli)], []
    for lane in map(described.__getitem__, moduli):
        offset, turn_deg = lane.offset - lane.turn / first.turn * first.offset, lane.turn_deg - first.turn_deg
        found.append(Lane(lane.modulus, offset.real, offset.imag, turn_deg, lane.gain / first.gain))
    return tuple(found)


def mounts_of(lanes: Sequence[Lane], width: int, height: int) -> Complexes:
    """Rows ``(a, b, gain)``: a lane has the pixel ``z = x + iy`` at ``a z + b``. The picture's is last."""
    if not lanes:
        return _ALIKE
    centre = complex(width - 1, height - 1) / 2
    rows = ((lane.turn, lane.offset + (1 - lane.turn) * centre, lane.gain) for lane in lanes)
    return np.array([*rows, (1, 0, 1)])
