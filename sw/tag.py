"""What a board with a sensor adds to each packet: when the frame came, and how it was exposed."""

import struct
from dataclasses import astuple, dataclass, replace
from enum import IntFlag

from starfold.errors import InputError

#: The tag's fields in wire order, with their ``struct`` codes. Those from ``tick_s`` on are a build's own.
FIELDS = {
    "ticks": "I",
    "exposure_rows": "H",
    "gain_code": "H",
    "flags": "B",
    "tick_s": "f",
    "row_s": "f",
    "lead_s": "f",
    "gain_step": "f",
}
LAYOUT = struct.Struct("<" + "".join(FIELDS.values()))
_WRAP = 1 << 32
#: No step of the clock, row or gain is beyond these, so that nothing made from them overflows.
_LEAST, _MOST = 1e-12, 1e3


class TagFlag(IntFlag):
    """Without ``FILMED`` the frame was uploaded, and the tag means nothing."""

    FILMED = 1
    ROLLING = 2
    DOUBLING_GAIN = 4


@dataclass(frozen=True)
class Tag:
    """``ticks`` is the board's clock at the frame's first pixel. On the wire it wraps at 32 bits.

    The exposure of the picture's middle row ended ``lead_s`` after that, or before it if that is negative.
    """

    ticks: int
    exposure_rows: int
    gain_code: int
    flags: int
    tick_s: float
    row_s: float
    lead_s: float
    gain_step: float

    def __bytes__(self) -> bytes:
        return LAYOUT.pack(self.ticks % _WRAP, *astuple(self)[1:])

    @classmethod
    def parse(cls, wire: bytes) -> "Tag":
        tag = cls(*LAYOUT.unpack(wire))
        steps = tag.tick_s, tag.row_s, tag.gain_step
        if not (all(_LEAST < step < _MOST for step in steps) and abs(tag.lead_s) < _MOST):
            raise InputError("the packet's time tag is not valid")
        return tag

    @property
    def is_filmed(self) -> bool:
        return bool(self.flags & TagFlag.FILMED)

    @property
    def exposure_s(self) -> float:
        return self.exposure_rows * self.row_s

    @property
    def time_s(self) -> float:
        """The middle of the middle row's exposure, from the board's reset."""
        return self.ticks * self.tick_s + self.lead_s - self.exposure_s / 2

    @property
    def gain(self) -> float:
        steps = self.gain_code * self.gain_step
        return float(2 ** min(steps, 64)) if self.flags & TagFlag.DOUBLING_GAIN else steps

    def readout_s(self, height: int) -> float:
        """The delay from the first row's exposure to the last one's."""
        return (height - 1) * self.row_s if self.flags & TagFlag.ROLLING else 0.0


class Timeline:
    """Carries a recording's tags on past the wrap of the board's clock.

    Where the frame number or the clock does not go forward, the board was reset, and its time starts again.
    """

    def __init__(self) -> None:
        self._last: tuple[int, int] | None = None

    def unwrap(self, frame: int, tag: Tag) -> Tag:
        if not tag.is_filmed:
            return tag
        if self._last is not None:
            frames, ticks = (frame - self._last[0]) % _WRAP, (tag.ticks - self._last[1]) % _WRAP
            if 0 < frames < _WRAP // 2 and ticks < _WRAP // 2:
                tag = replace(tag, ticks=self._last[1] + ticks)
        self._last = frame, tag.ticks
        return tag
