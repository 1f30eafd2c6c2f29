"""The gate, which takes off the background and zeroes what is within the noise."""

from amaranth import Cat, EnableInserter, Module, Mux, ResetInserter, Signal, Value, signed
from amaranth.build import Platform
from amaranth.lib import data, enum, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from starfold import gating
from starfold.geometry import Geometry
from starfold.hdl import streams
from starfold.hdl.noise import NoiseLevel

#: The window ahead must have arrived, and then takes three clocks to become a background.
_LAG = gating.GUARD + gating.WINDOW + 3


class Place(enum.Enum, shape=2):  # type: ignore[call-arg]
    OUTSIDE = 0
    IN_LINE = 1
    LINE_END = 2
    FRAME_END = 3


class PixelGate(wiring.Component):
    """Compute ``reference.gate``, a pixel every clock, or with ``bypass`` pass the pixels on unchanged.

    A ``threshold`` of 0 has it find its own. Both settings must hold from a frame's first pixel in to its
    last pixel out. Its pipeline moves only with a pixel; after a frame's end the gate pushes the rest out
    by itself, one a clock, and the next frame must wait for that. Uses a RAM of one line.
    """

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        pixels = streams.pixels(geometry.pixel_bits)
        settings = {"bypass": In(1), "threshold": In(geometry.pixel_bits)}
        super().__init__({"i": In(pixels), "o": Out(pixels)} | settings)

    @property
    def latency(self) -> int:
        """Clocks from a pixel on ``i`` to the same pixel on ``o``, in a stream with no gaps."""
        ports, background, vote = 2, _LAG + 2, self.geometry.width + 5
        return ports + background + vote

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        i, o = self.i, self.o
        # The whole pipeline moves one place for each pixel, so gaps in the stream change nothing.
        step = Signal()
        flushing = Signal()
        restart = Signal()
        pipeline = Module()
        m.submodules.pipeline = ResetInserter(restart)(EnableInserter(step)(pipeline))

        pixel = Signal.like(i.p.data)
        place = Signal(Place)
        kept, kept_place = self._vote(pipeline, *self._subtract_background(pipeline, pixel, place))
        finished = step & (kept_place == Place.FRAME_END)
        inside = Mux(i.p.end, Place.FRAME_END, Mux(i.p.last, Place.LINE_END, Place.IN_LINE))
        m.d.sync += [
            step.eq(i.valid | flushing),
            pixel.eq(Mux(i.valid, i.p.data, 0)),
            place.eq(Mux(i.valid, inside, Place.OUTSIDE)),
            flushing.eq(i.valid & i.p.end | flushing & ~finished),
            restart.eq(finished),
            o.valid.eq(step & (kept_place != Place.OUTSIDE)),
            o.p.data.eq(kept),
            o.p.last.eq(kept_place == Place.LINE_END),
            o.p.end.eq(kept_place == Place.FRAME_END),
        ]
        return m

    def _subtract_background(self, m: Module, pixel: Value, place: Value) -> tuple[Value, Value]:
        """``reference.excess``, and its place."""
        bits, shift = len(pixel), gating.WINDOW.bit_length() - 1
        pixels = streams.taps(m, pixel, _LAG, name="pixel")
        change = Signal(signed(bits + 1))
        total = Signal(bits + shift)
        after = total[shift:]
        before = streams.taps(m, after, 2 * gating.GUARD + gating.WINDOW + 1, name="mean")[-1]
        background = Signal(bits)
        height = Signal(signed(bits + 1))
        above = Signal(bits)
        m.d.sync += [
            change.eq(pixel - pixels[gating.WINDOW]),
            total.eq(total + change),
            background.eq(Mux(self.bypass, 0, Mux(before > after, before, after))),
            height.eq(pixels[_LAG] - background),
            above.eq(Mux(height[-1], 0, height)),
        ]
        return above, streams.taps(m, place, _LAG + 2, name="place")[-1]

    def _vote(self, m: Module, above: Value, place: Value) -> tuple[Value, Value]:
        """``above`` where enough of its 3×3 block exceeds the threshold, and its place."""
        m.submodules.noise = noise = NoiseLevel(self.geometry)
        m.d.comb += [noise.above.eq(above), noise.last.eq(place == Place.LINE_END)]
        sample = Signal(data.StructLayout({"above": len(above), "place": Place}))
        m.d.comb += [sample.above.eq(above), sample.place.eq(place)]
        samples = streams.taps(m, sample, 2, name="sample")
        threshold = Signal.like(noise.threshold)
        automatic = Signal()
        exceeds = Signal()
        m.d.sync += [
            automatic.eq(self.threshold == 0),
            threshold.eq(Mux(automatic, noise.threshold, self.threshold)),
            exceeds.eq(samples[1].above > threshold),
        ]

        # The flags go through the line's delay twice, which gives a column of three.
        centre = Signal.like(sample)
        middle = Signal()
        top = Signal()
        m.submodules.line = line = LineDelay(len(Cat(centre, middle, top)), self.geometry.width)
        m.d.comb += [line.i.eq(Cat(samples[2], exceeds, middle)), Cat(centre, middle, top).eq(line.o)]
        columns = streams.taps(m, exceeds + middle + top, 3, name="votes")[1:]
        centres = streams.taps(m, centre, 3, name="centre")
        keep = Signal()
        m.d.sync += keep.eq(self.bypass | (sum(columns) >= gating.NEIGHBOURS))
        return Mux(keep, centres[3].above, 0), centres[3].place


class LineDelay(wiring.Component):
    """``o`` is ``i`` as it was ``length`` clocks ago, or zero if that was before reset."""

    def __init__(self, bits: int, length: int) -> None:
        super().__init__({"i": In(bits), "o": Out(bits)})
        self.ram = Memory(shape=bits, depth=length - 1, init=[], attrs={"no_rw_check": 1})
        self.read = self.ram.read_port()
        self.write = self.ram.write_port()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.ram = self.ram
        depth, read, write = self.ram.depth, self.read, self.write
        ahead = Signal(range(depth))
        behind = Signal(range(depth), init=depth - 1)
        filled = Signal()
        m.d.comb += [read.addr.eq(ahead), write.addr.eq(behind), write.data.eq(self.i), write.en.eq(1)]
        m.d.sync += [ahead.eq(ahead + 1), behind.eq(ahead), self.o.eq(Mux(filled, read.data, 0))]
        with m.If(ahead == depth - 1):
            m.d.sync += [ahead.eq(0), filled.eq(1)]
        return m
