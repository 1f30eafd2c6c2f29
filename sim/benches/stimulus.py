"""Pictures and beats for the core's benches, well-formed and not."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from starfold import gating
from starfold.geometry import Geometry
from starfold.packet import Fault
from starfold.support.arrays import Ints


@dataclass(frozen=True)
class Beat:
    """One transfer of AXI4-Stream video."""

    data: int
    first: bool = False
    last: bool = False


Lines = list[list[Beat]]


class Source:
    """Seeded pictures for one configuration of the core, as a bench's settings give it."""

    def __init__(self, settings: dict[str, Any]) -> None:
        width, height = settings["size"]
        self.geometry = Geometry(width, height, tuple(settings["moduli"]), settings["pixel_bits"])
        self.gate_kind = gating.GateKind(settings["gate"]) if settings["gate"] else None
        #: About the most clocks that the core waits, or takes to empty its gate, after a frame's end.
        self.wait_clocks = width * (3 if self.gate_kind == gating.AREA else 1)
        self.pixels_per_clock: int = settings["pixels_per_clock"]
        self.full_scale = (1 << self.geometry.pixel_bits) - 1
        self.shape = (self.geometry.height, self.geometry.width)
        self.rng = np.random.default_rng(self.geometry.pixels)

    def picture(self) -> Ints:
        """Any values; or with the gate, noise of a varied strength and some bright pixels."""
        bright = self.rng.integers(0, self.full_scale + 1, self.shape)
        if not self.gate_kind:
            return bright
        if self.gate_kind == gating.AREA:
            return self._spots(bright)
        sky = bright[::-1] >> self.rng.integers(1, self.geometry.pixel_bits)
        return np.where(self.rng.random(self.shape) < self.rng.choice([0.02, 0.1, 0.3]), bright, sky)

    def _spots(self, bright: Ints) -> Ints:
        """Faint noise with bright squares, since the area gate keeps no lone pixel."""
        corners = self.rng.random(self.shape) < 0.02
        corners[: gating.WARM_ROWS] = False
        spots = np.any([np.roll(corners, shift, (0, 1)) for shift in np.ndindex(2, 2)], axis=0)
        return np.where(spots, bright, bright[::-1] >> self.rng.integers(5, self.geometry.pixel_bits))

    def lines(self, picture: Ints) -> Lines:
        """A well-formed frame. Bits of ``tdata`` that hold no pixel are all ones, to show if they count."""
        count, bits = self.pixels_per_clock, self.geometry.pixel_bits
        spare = (1 << -count * bits % 8) - 1 << count * bits
        padded = np.pad(picture, ((0, 0), (0, -picture.shape[1] % count)), constant_values=self.full_scale)
        return [
            [
                Beat(spare + sum(v << n * bits for n, v in enumerate(beat)), x == y == 0, x == len(row) - 1)
                for x, beat in enumerate(row)
            ]
            for y, row in enumerate(padded.reshape(len(picture), -1, count).tolist())
        ]

    def beats(self, *pictures: Ints) -> list[Beat]:
        return [beat for picture in pictures for beat in flatten(self.lines(picture))]


def flatten(lines: Lines) -> list[Beat]:
    return [beat for line in lines for beat in line]


def _resize_line(row: int, change: int) -> Callable[[Lines], Lines]:
    def spoil(lines: Lines) -> Lines:
        line = [replace(beat, last=False) for beat in lines[row]]
        line = line[:-1] if change < 0 else [*line, Beat(1)]
        spoilt = list(lines)
        spoilt[row] = [*line[:-1], replace(line[-1], last=True)]
        return spoilt

    return spoil


def _start_at(place: int | None) -> Callable[[Lines], Lines]:
    return lambda lines: [[replace(beat, first=x == place) for x, beat in enumerate(lines[0])], *lines[1:]]


#: Ways to spoil a frame of at least 2 lines of 2 beats, and the fault to report; ``None`` means dropped.
MALFORMED: dict[str, tuple[Callable[[Lines], Lines], Fault | None]] = {
    "start_missing": (_start_at(None), None),
    "start_late": (_start_at(1), Fault.SHORT_LINE),
    "first_line_short": (_resize_line(0, -1), Fault.SHORT_LINE),
    "first_line_long": (_resize_line(0, 1), Fault.LONG_LINE),
    "last_line_short": (_resize_line(-1, -1), Fault.SHORT_LINE),
    "last_line_long": (_resize_line(-1, 1), Fault.LONG_LINE),
    "one_line_short": (lambda lines: lines[:-1], Fault.SHORT_FRAME),
    "one_line_long": (lambda lines: [*lines[:2], *lines[1:]], Fault.LONG_FRAME),
    "cut_in_a_line": (lambda lines: [*lines[:-1], lines[-1][:-1]], Fault.SHORT_FRAME),
    "only_a_start": (lambda lines: [lines[0][:1]], Fault.SHORT_FRAME),
}


def damage(beats: list[Beat], rng: np.random.Generator) -> list[Beat]:
    """Lose or repeat a run of beats, or flip one beat's flag."""
    at, run = int(rng.integers(len(beats))), int(rng.choice([1, 2, int(rng.integers(len(beats))) + 1]))
    before, beat, after = beats[:at], beats[at], beats[at + 1 :]
    return [
        before + beats[at + run :],
        beats[: at + run] + beats[at:],
        [*before, replace(beat, first=not beat.first), *after],
        [*before, replace(beat, last=not beat.last), *after],
    ][rng.integers(4)]
