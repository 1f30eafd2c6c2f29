"""The row gate's own threshold."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from starfold import gating
from starfold.geometry import Geometry
from starfold.hdl.gates.beats import each


class NoiseLevel(wiring.Component):
    """Give ``reference.thresholds`` for the row that ``above`` is in, a beat every clock, from reset.

    The next row's threshold is worked out in the first nine clocks of each row.
    """

    def __init__(self, geometry: Geometry, pixels_per_clock: int = 1) -> None:
        self.geometry = geometry
        # The level reacts two rows late, so it can overshoot full scale by two steps of a quarter.
        bits = geometry.pixel_bits
        above = data.ArrayLayout(bits, pixels_per_clock)
        super().__init__({"above": In(above), "last": In(1), "threshold": Out(bits + 2)})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        width, bits, fraction = self.geometry.width, self.geometry.pixel_bits, gating.LEVEL_FRACTION
        one, quota = 1 << fraction, max(width >> gating.RATE_SHIFT, 1)
        level = Signal(bits + 1 + fraction, init=one << (bits - 3))

        exceeds = sum(each(m, "exceeds", lambda height: height > level[fraction:], self.above))
        row_ended = Signal()
        running = Signal(range(width + 1))
        count = Signal(range(width + 1))
        m.d.sync += row_ended.eq(self.last)
        with m.If(row_ended):
            m.d.sync += [count.eq(running + exceeds), running.eq(0)]
        with m.Else():
            m.d.sync += running.eq(running + exceeds)

        rise = Signal()
        far = Signal()
        change, moved, following = (
            Signal(len(level), name=name) for name in ("change", "moved", "following")
        )
        size = Mux(far, level >> 2, level >> 4)
        m.d.sync += [
            rise.eq(count > quota),
            far.eq((count == 0) | (count > 4 * quota)),
            # Adding one more serves both ways: it is part of a rise, and completes the negation for a fall.
            change.eq(Mux(rise, size, ~size)),
            moved.eq(level + change + 1),
            following.eq(Mux(moved[fraction:].any(), moved, one)),
        ]
        counted = Signal()
        with m.If(self.last):
            m.d.sync += counted.eq(1)
            with m.If(counted):
                m.d.sync += level.eq(following)

        m.submodules.throttle = throttle = Throttle(self.above.shape(), 2 * level.init)
        m.d.comb += [
            throttle.above.eq(self.above),
            throttle.last.eq(self.last),
            throttle.least.eq(2 * Mux(counted, following, level.init)),
            self.threshold.eq(throttle.threshold),
        ]
        return m


class Throttle(wiring.Component):
    """Keep ``threshold`` above ``least`` while many rows hold spots, as ``reference.thresholds`` does.

    ``least`` is for the next row, and has fractional bits. It must be ready two clocks before ``last``.
    """

    def __init__(self, beat: data.ArrayLayout, first: int) -> None:
        self.first, pixel_bits = first, beat.elem_shape
        least = In(pixel_bits + 2 + gating.LEVEL_FRACTION)
        super().__init__({"above": In(beat), "last": In(1), "least": least, "threshold": Out(pixel_bits + 2)})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        limit = Signal(len(self.least), init=self.first)
        m.d.comb += self.threshold.eq(limit[gating.LEVEL_FRACTION :])

        exceeded, row_ended, busy, was_busy = (
            Signal(name=name) for name in ("exceeded", "row_ended", "busy", "was_busy")
        )
        exceeds = Cat(each(m, "exceeds", lambda height: height > self.threshold, self.above))
        paired = (exceeds & Cat(exceeded, exceeds)).any()
        quiet_rows = Signal(range(gating.HOLD_ROWS + 1))
        holding = Signal(init=1)
        m.d.sync += [
            row_ended.eq(self.last),
            exceeded.eq(exceeds[-1] & ~row_ended),
            busy.eq((busy | paired) & ~row_ended),
            holding.eq(quiet_rows != gating.HOLD_ROWS),
        ]
        with m.If(row_ended):
            m.d.sync += was_busy.eq(busy | paired)
        row_counted = Signal()
        m.d.sync += row_counted.eq(row_ended)
        with m.If(row_counted):
            m.d.sync += quiet_rows.eq(Mux(was_busy, 0, quiet_rows + holding))

        raised, start, moved = (Signal(len(limit), name=name) for name in ("raised", "start", "moved"))
        sinking = Signal()
        change = Signal.like(limit)
        is_raised = Signal()
        m.d.sync += [
            start.eq(Mux(was_busy, limit, raised)),
            sinking.eq(~was_busy & ~holding),
            change.eq(Mux(was_busy, limit >> 4, Mux(holding, 0, ~(raised >> 4)))),
            moved.eq(start + change + sinking),
            is_raised.eq(moved > self.least),
        ]
        with m.If(self.last):
            m.d.sync += [raised.eq(moved), limit.eq(Mux(is_raised, moved, self.least))]
        return m
