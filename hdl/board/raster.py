"""Follow a camera's rows and columns, to crop its frames and to tell the host what it sends."""

from dataclasses import dataclass

from amaranth import Cat, Module, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from starfold import status
from starfold.hdl.board.timebase import WINDOW_CLOCKS

#: The fields of a status that tell what the pins do.
SEEN = data.StructLayout({name: status.FIELDS[name] for name in ("line_clocks", "lines", "levels")})
#: The counters reach at least this far, whatever size the design expects.
_LEAST_COUNT = 4095


@dataclass(frozen=True)
class Window:
    """The part of a camera's frame that is used: all of it, or ``width`` × ``height`` from ``corner``.

    With ``yuv``, a pixel takes two clocks, and the "first" or the "second" has its brightness.
    """

    width: int
    height: int
    corner: tuple[int, int] | None = None
    yuv: str | None = None

    @property
    def clocks_a_pixel(self) -> int:
        return 2 if self.yuv else 1


class Raster(wiring.Component):
    """Say a clock later whether a camera's clock is ``inside`` a row of the window, and brings a ``pixel``.

    It runs in the ``camera`` domain. ``seen`` is not synchronised: it only changes when the camera does, and
    is only shown to people. Its ``levels`` start afresh whenever ``epoch``, from any domain, changes.
    ``heartbeat`` changes ``status.RATE_SCALE`` times in ``WINDOW_CLOCKS`` of the camera's clock.
    """

    latency = 1

    in_line: In(1)
    between: In(1)
    epoch: In(1)
    inside: Out(1)
    pixel: Out(1)
    seen: Out(SEEN)
    heartbeat: Out(1)

    def __init__(self, window: Window) -> None:
        self._window = window
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        window, seen = self._window, self.seen
        left, top = window.corner or (0, 0)
        first, end = (window.clocks_a_pixel * column for column in (left, left + window.width))
        x, y = (Signal(range(max(_LEAST_COUNT, reach) + 1)) for reach in (end, top + window.height))
        active, was_active, was_between = self.in_line & ~self.between, Signal(), Signal()
        m.d.camera += [was_active.eq(active), was_between.eq(self.between), x.eq(0)]
        with m.If(active):
            m.d.camera += x.eq(x + 1)
        with m.Elif(was_active):
            m.d.camera += [seen.line_clocks.eq(x), y.eq(y + 1)]
        with m.If(was_between & (y != 0)):
            m.d.camera += [seen.lines.eq(y), y.eq(0)]

        inside = active
        if window.corner:
            inside &= (x >= first) & (x < end) & (y >= top) & (y < top + window.height)
        is_luma = x[0] == (window.yuv == "second") if window.yuv else 1
        m.d.camera += [self.inside.eq(inside), self.pixel.eq(inside & is_luma)]

        epoch, last_epoch = Signal(), Signal()
        m.submodules.epoch = FFSynchronizer(self.epoch, epoch, o_domain="camera")
        m.d.camera += [last_epoch.eq(epoch), seen.levels.eq(0)]
        with m.If(epoch == last_epoch):
            m.d.camera += seen.levels.eq(seen.levels | 1 << Cat(self.in_line, self.between))

        beats = Signal(range(2 * WINDOW_CLOCKS // status.RATE_SCALE))
        m.d.camera += beats.eq(beats + 1)
        m.d.comb += self.heartbeat.eq(beats[-1])
        return m
