"""The row gate: a background from along the row, and one threshold for each row."""

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data

from starfold import gating
from starfold.hdl import streams
from starfold.hdl.gates.line import LineDelay
from starfold.hdl.gates.row_noise import NoiseLevel
from starfold.hdl.gates.stepping import PixelGate, Place

#: The window ahead must have arrived, and then takes three clocks to become a background.
_LAG = gating.GUARD + gating.WINDOW + 3


class RowGate(PixelGate):
    """Compute ``reference.gate``. Uses a RAM of one line."""

    @property
    def depth(self) -> int:
        background, vote = _LAG + 2, self.geometry.width + 5
        return background + vote

    def pipeline(self, m: Module, pixel: Value, place: Value) -> tuple[Value, Value]:
        return self._vote(m, *self._subtract_background(m, pixel, place))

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
