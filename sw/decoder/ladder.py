"""The focal lengths that a search with no field of view tries, and a few indexes that serve them all."""

import math
from datetime import datetime
from functools import lru_cache, partial
from typing import NamedTuple

from starfold.camera import Camera
from starfold.decoder import index
from starfold.decoder.index import Index
from starfold.sky.aberration import Velocity
from starfold.support.array_cache import cached_arrays
from starfold.support.progress import progress

#: The fields of view that are searched whatever the guess.
SEARCHED_DEG = (4.0, 65.0)
#: The ratio of two neighbouring rungs' focal lengths.
RUNG_STEP = 1.12
#: A guess is taken to be good to so many rungs either way.
_GUESS_RUNGS = 1.5
#: The indexes are made for pictures of this size. The first has the focal length of a 4.6° field, and each
#: next one is shorter by the step. A picture of any shape uses the one that sees most nearly as much sky.
_SIZE, _LONGEST_PX, _INDEX_STEP = (1024, 768), 12_750.0, 1.5
#: The last is for a field of about 70°.
LEVELS = 8


class Rung(NamedTuple):
    """A focal length, the index that suits it, and whether it is near the guess."""

    focal_px: float
    stars: Index
    is_guessed: bool


def load(guess: Camera, date: datetime | None = None, observer_km_s: Velocity | None = None) -> list[Rung]:
    """The rungs for a camera whose field is only a guess, widest first. The indexes are built once."""
    last, first = (round(_rung(Camera(guess.width, guess.height, fov_deg))) for fov_deg in SEARCHED_DEG)
    guessed = range(math.ceil(_rung(guess) - _GUESS_RUNGS), math.floor(_rung(guess) + _GUESS_RUNGS) + 1)
    levels = {rung: _level(guess, RUNG_STEP**rung) for rung in sorted({*range(first, last + 1), *guessed})}
    indexes, needed = {}, sorted(set(levels.values()))
    with progress("indexing the stars for any field", len(needed), "index") as bar:
        for level in needed:
            indexes[level] = _index(level, date, observer_km_s)
            bar.update()
    return [Rung(RUNG_STEP**rung, indexes[level], rung in guessed) for rung, level in levels.items()]


def build(level: int) -> Index:
    """Level 0 holds every star of the catalogue, so it serves any narrower field too."""
    return index.build(*_SIZE, _LONGEST_PX / _INDEX_STEP**level)


def _rung(camera: Camera) -> float:
    return math.log(camera.focal_px, RUNG_STEP)


def _level(camera: Camera, focal_px: float) -> int:
    alike_px = focal_px * math.sqrt(math.prod(_SIZE) / (camera.width * camera.height * camera.aspect))
    return min(max(round(math.log(_LONGEST_PX / alike_px, _INDEX_STEP)), 0), LEVELS - 1)


@lru_cache(maxsize=2 * LEVELS)
def _index(level: int, date: datetime | None, observer_km_s: Velocity | None) -> Index:
    stored = Index(*cached_arrays(f"ladder-v{index.VERSION}-{level}", partial(build, level)))
    return index.move(stored, date, observer_km_s)
