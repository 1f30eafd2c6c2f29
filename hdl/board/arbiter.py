"""Decide which frames reach the core."""

from amaranth import Module, Signal
from amaranth.build import Platform
from amaranth.hdl import ValueLike
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from starfold.geometry import Geometry
from starfold.hdl import streams


class Arbiter(wiring.Component):
    """Pass whole frames from ``camera`` or ``host`` to ``o``, the core's input, and never stall either.

    A camera frame that starts while the core is busy, while the camera is ``closed``, or while the host has a
    ``hold``, is dropped, and the core counts it. A frame that stops for ``patience`` cycles is cut short, and
    a hold lapses at ``release``, or after as long without ``link_active``. ``free`` says that every frame so
    far has had its ``packet_done``, and ``filming`` that the last one to start was the camera's.
    """

    def __init__(self, geometry: Geometry, patience: int) -> None:
        self._height, self._patience = geometry.height, patience
        source = streams.pixels(geometry.pixel_bits, marks=streams.SOURCED)
        core_input = streams.pixels(geometry.pixel_bits, marks=streams.UNCHECKED)
        inputs = {
            name: In(1) for name in ("core_idle", "packet_done", "closed", "hold", "release", "link_active")
        }
        outputs = {"o": Out(core_input), "free": Out(1), "filming": Out(1)}
        super().__init__({"camera": In(source), "host": In(source), **outputs, **inputs})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        camera, host, beat = self.camera, self.host, self.o.payload
        lines = Signal(range(self._height + 1))
        owed = Signal()  # a frame has started, and its packet is not done
        held = Signal()  # the camera is held off for an upload
        dropped = Signal()  # a frame that was passed over has just ended
        skips = Signal(16)  # dropped frames that the core is yet to count
        skipped = Signal()  # one of them goes to the core now
        skipping = Signal()  # and the core is not yet idle again
        active = Signal()  # what the arbiter is waiting for shows signs of life
        expired = Signal()  # it has shown none for `patience` cycles

        # One register between the sources and the core keeps their paths apart.
        can_send = ~self.o.valid | self.o.ready
        with m.If(self.o.ready):
            m.d.sync += self.o.valid.eq(0)

        def send(**fields: ValueLike) -> None:
            m.d.sync += [self.o.valid.eq(1), beat.eq(0)]
            m.d.sync += [beat[name].eq(value) for name, value in fields.items()]

        def forward(source: stream.Interface) -> None:
            pixel = source.payload
            m.d.comb += source.ready.eq(can_send)
            with m.If(can_send & source.valid):
                with m.If(lines != self._height):
                    too_long = pixel.last & ~pixel.end & ~pixel.first & (lines == self._height - 1)
                    send(
                        data=pixel.data,
                        first=pixel.first,
                        last=pixel.last,
                        overrun=pixel.overrun,
                        skip=too_long,
                    )
                    m.d.sync += lines.eq(lines + pixel.last)
                with m.If(pixel.end):
                    m.next = "close"
            with m.Elif(expired):
                m.next = "close"

        camera_starts = camera.valid & camera.payload.first & ~held & ~self.hold & ~self.closed
        # Yosys would make a carry chain of `skips < 2`, and that would be the iCE40's longest path.
        counting = (skips[1:] == 0) & (dropped | (skips == 1) | skipping)
        m.d.sync += skipping.eq(skipped | skipping & ~self.free)
        with m.If(self.packet_done):
            m.d.sync += owed.eq(0)
        m.d.comb += [camera.ready.eq(1), host.ready.eq(1), active.eq(self.link_active)]
        with m.FSM() as fsm:
            with m.State("wait"):
                m.d.comb += self.free.eq(self.core_idle & ~owed & ~self.o.valid)
                # The core is idle again within a few cycles of a skip, so a frame can wait for the last one.
                m.d.comb += host.ready.eq(owed | ~host.payload.first)
                m.d.comb += camera.ready.eq(~(camera_starts & ~owed & (self.free | counting)))
                m.d.sync += lines.eq(0)
                with m.If(self.free & (skips != 0)):
                    send(first=1, skip=1)
                    m.d.comb += skipped.eq(1)
                with m.Elif(self.free & host.valid & host.payload.first):
                    m.d.sync += [owed.eq(1), self.filming.eq(0)]
                    m.next = "host"
                with m.Elif(self.free & camera_starts & ~dropped):
                    m.d.comb += active.eq(1)
                    m.d.sync += [owed.eq(1), self.filming.eq(1)]
                    m.next = "camera"
            with m.State("camera"):
                forward(camera)
                m.d.comb += active.eq(camera.valid)
            with m.State("host"):
                forward(host)
                m.d.sync += held.eq(0)
            with m.State("close"):
                with m.If(lines == self._height):
                    m.next = "wait"
                with m.Elif(can_send):
                    send(skip=1)
                    m.next = "wait"

        m.d.sync += dropped.eq(camera.valid & camera.ready & camera.payload.end & ~fsm.ongoing("camera"))
        m.d.sync += skips.eq(skips + (dropped - skipped))

        silence = Signal(range(self._patience + 1))
        m.d.sync += [silence.eq(silence + 1), expired.eq(~active & (silence == self._patience))]
        with m.If(active | expired):
            m.d.sync += silence.eq(0)
        with m.If(self.hold):
            m.d.sync += held.eq(1)
        with m.Elif(self.release | expired & fsm.ongoing("wait")):
            m.d.sync += held.eq(0)
        return m
