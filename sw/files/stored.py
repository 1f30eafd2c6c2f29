"""What each picture format's reader yields: a frame's values as stored, and what the file says of them."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple

from starfold.errors import InputError
from starfold.support.arrays import Array

#: What three or four planes of an array are.
Planes = Literal["frames", "colour"]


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

    ``date_resolution_s`` is the step in which the file states the time: 1 for whole seconds, and 86,400 for a
    date with no time of day, whose ``date`` is then the day's start. ``date_fault`` and ``exposure_fault``
    each name a key that cannot be read. The exposure is then unknown, and the date is at best a day.
    """

    fields: tuple[StatedField, ...] = ()
    fov_guess_deg: float | None = None
    date: datetime | None = None
    date_is_start: bool = False
    date_resolution_s: float = 0.0
    date_fault: str | None = None
    exposure_s: float | None = None
    exposure_fault: str | None = None
    is_bottom_up: bool = False
    seems_mirrored: bool = False


class Stored(NamedTuple):
    """``number`` is the frame's place in a video or a stack, and ``None`` for a lone picture."""

    values: Array
    number: int | None = None
    details: Details = Details()


def cut_off(whole: int, claimed: int, *, may_be_damaged: bool = False) -> InputError:
    """What follows the ``whole`` frames of a video or a stack that ends early."""
    cause = "damaged or cut off" if may_be_damaged else "cut off"
    return InputError(f"the file is {cause}: its header claims {claimed:,} frames, and it holds {whole:,}")
