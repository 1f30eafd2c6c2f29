"""What each picture format's reader yields: a frame's values as stored, and what the file says of them."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from starfold.support.arrays import Array


class StatedField(NamedTuple):
    """A field of view across the width, and the header's keys that give it."""

    fov_deg: float
    source: str


@dataclass(frozen=True, kw_only=True)
class Details:
    """What a file says of a frame.

    ``fields`` are the fields of view that it states, likeliest first: several only if they disagree.
    ``fov_guess_deg`` is too rough to count among them. ``date`` is in UTC, and is the middle of the exposure
    unless ``date_is_start``. ``is_bottom_up`` is the file's word that its last row is the top one, and
    ``seems_mirrored`` is only what its plate solution implies.
    """

    fields: tuple[StatedField, ...] = ()
    fov_guess_deg: float | None = None
    date: datetime | None = None
    date_is_start: bool = False
    exposure_s: float | None = None
    is_bottom_up: bool = False
    seems_mirrored: bool = False


class Stored(NamedTuple):
    """``number`` is the frame's place in a video or a stack, and ``None`` for a lone picture."""

    values: Array
    number: int | None = None
    details: Details = Details()
