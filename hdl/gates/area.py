"""The area gate: a background, a noise level and an age for each cell, carried down the picture."""

from amaranth import Cat, Module, Mux, Signal, Value, signed

from starfold.gating import FRACTION
from starfold.hdl.gates.background import Background
from starfold.hdl.gates.budget import Budget
from starfold.hdl.gates.cell_noise import CellNoise
from starfold.hdl.gates.clutter import Clutter
from starfold.hdl.gates.line import LineDelay
from starfold.hdl.gates.stepping import PixelGate, Place
from starfold.hdl.streams import taps

#: The stages of ``AreaGate``'s table.
_HEIGHT, _COLUMN, _SIZE, _SEED, _CELL, _RIM, _OUT = 3, 4, 9, 11, 13, 15, 17
_LINES = 3


class AreaGate(PixelGate):
    """Compute ``area_gate.gate``. Uses a RAM of three lines, and three with a few words for each cell.

    A signal is at stage ``n`` if it tells of the column that came in ``n`` steps ago. As row ``y`` comes in:

    ===== ===== ===========================================================================
    Stage Row   What is known
    ===== ===== ===========================================================================
    3     y     The height above the background
    4     y     The flag; and from the lines, the heights and flags of the two rows above
    9     y - 1 The size and sign of the 3×3 sum
    11    y - 1 Whether the pixel is a seed, and whether it clears the bar
    13    y - 1 What ``CellNoise`` and ``Clutter`` learn from
    15    y - 2 Whether the pixel is next to a strong seed
    17    y - 3 The pixel, unless its cell has been shut by now
    ===== ===== ===========================================================================
    """

    @property
    def depth(self) -> int:
        return _LINES * self.geometry.width + _OUT

    def pipeline(self, m: Module, pixel: Value, place: Value) -> tuple[Value, Value]:
        geometry, bits = self.geometry, len(pixel)
        m.submodules.background = background = Background(geometry)
        m.submodules.noise = noise = CellNoise(geometry)
        m.submodules.clutter = clutter = Clutter(geometry)
        m.submodules.budget = budget = Budget(geometry)
        raster = background.raster
        ends = taps(m, raster.ends, _CELL, name="ends")
        last = taps(m, raster.last, _OUT, name="last")
        warmed = taps(m, raster.passed[-1], _CELL, name="warmed")
        measured = taps(m, raster.measured, _SIZE + 1, name="measured")

        # Each stage that needs its cell's noise level has a copy, which changes as the cell does there.
        flag_level = _held(m, noise.ahead, ends[_HEIGHT], name="flag_level")
        level = _held(m, flag_level, ends[_SIZE], name="level")
        bar = _held(m, budget.bar, last[_SIZE], name="bar")
        heights = [Signal(signed(bits + 1), name=f"height_{back}") for back in range(3)]
        flags, strong = Signal(3), Signal(3)
        kept, older_kept = Signal(bits), Signal(bits)
        newer = Cat(*heights[:2], flags[:2], strong[:2], kept)
        m.submodules.lines = lines = LineDelay(len(newer), geometry.width)
        m.d.comb += [
            lines.i.eq(newer),
            Cat(*heights[1:], flags[1:], strong[1:], older_kept).eq(lines.o),
            background.pixel.eq(pixel),
            background.bypass.eq(self.bypass),
            background.flagged.eq(flags[0]),
            background.frozen.eq(clutter.is_watched),
        ]
        m.d.sync += [
            heights[0].eq(background.height),
            flags[0].eq(warmed[_HEIGHT] & (background.height > flag_level[FRACTION:])),
        ]

        size, positive = _block_sum(m, heights)
        sizes, positives = taps(m, size, 1, name="size"), taps(m, positive, 1, name="positive")
        thick = _is_thick(m, flags, at_side=last[_COLUMN + 2] | last[_COLUMN + 3])
        over, seed = Signal(), Signal()
        m.d.sync += [
            over.eq(size > level >> 1),
            seed.eq(taps(m, thick, 3, name="thick")[3] & over & positives[1]),
            strong[0].eq(seed & self._is_bright(m, heights[1], size, level, bar)),
            noise.size.eq(Mux(measured[_SIZE + 1], Mux(over & warmed[_SIZE + 1], level >> 1, sizes[1]), 0)),
        ]

        seeds = taps(m, seed, _CELL - _SEED, name="seed")
        for part in (noise, clutter):
            m.d.comb += [part.ends.eq(ends[_CELL]), part.last.eq(last[_CELL]), part.warm.eq(~warmed[_CELL])]
        m.d.comb += [
            clutter.seed.eq(seeds[-1]),
            clutter.next_seed.eq(seeds[-2]),
            clutter.strong.eq(taps(m, strong[0], 1, name="strong")[1]),
            clutter.beside.eq(last[_CELL - 1] | last[_CELL + 2]),
            noise.frozen.eq(clutter.was_frozen),
            budget.spending.eq(clutter.spending),
            budget.valid.eq(ends[_CELL]),
        ]

        rim, is_open, gated = Signal(), Signal(), Signal(bits)
        above = taps(m, Mux(heights[2][-1], 0, heights[2][:-1]), _RIM - _COLUMN, name="above")[-1]
        m.d.sync += [
            rim.eq(self.bypass | Cat(taps(m, strong.any(), 3, name="near")[1:]).any()),
            kept.eq(Mux(rim, above, 0)),
            is_open.eq(self.bypass | ~Cat(taps(m, clutter.is_shut, 3, name="shut")[1:]).any()),
            gated.eq(Mux(is_open, older_kept, 0)),
        ]
        begun = taps(m, raster.passed[_LINES - 1], _OUT, name="begun")[_OUT]
        return gated, self._place(m, place, begun, last[_OUT])

    def _is_bright(self, m: Module, height: Value, size: Value, level: Value, bar: Value) -> Value:
        """Whether a pixel's sum clears the bar, or its height the given threshold, at the stage of seeds."""
        scaled, limit = Signal(len(size)), Signal(len(level))
        clears, automatic = Signal(), Signal()
        m.d.sync += [
            scaled.eq(size >> bar[1:]),
            limit.eq((level >> 1) + Mux(bar[0], level >> 2, 0)),
            clears.eq(scaled > limit),
            automatic.eq(self.threshold == 0),
        ]
        return Mux(automatic, clears, taps(m, height > self.threshold, _SEED - _COLUMN, name="exceeds")[-1])

    def _place(self, m: Module, entering: Value, begun: Value, last: Value) -> Value:
        """The place of the pixel that leaves. A frame ends ``depth`` steps after it did at the input."""
        ending, ended, over = Signal(), Signal(), Signal()
        left = Signal(range(self.depth), init=self.depth - 2)
        m.d.sync += [
            ending.eq(ending | (entering == Place.FRAME_END)),
            left.eq(left - ending),
            ended.eq(left == 0),
            over.eq(ended),
        ]
        inside = Mux(ended, Place.FRAME_END, Mux(last, Place.LINE_END, Place.IN_LINE))
        return Mux(begun & ~over, inside, Place.OUTSIDE)


def _held(m: Module, value: Value, when: Value, *, name: str) -> Value:
    held = Signal(len(value), name=name)
    with m.If(when):
        m.d.sync += held.eq(value)
    return held


def _block_sum(m: Module, column: list[Signal]) -> tuple[Value, Value]:
    """The size of the sum of three columns, and whether it is positive, five clocks after the middle one."""
    bits = len(column[0])
    lower, whole, pair, block = (
        Signal(signed(bits + more), name=name)
        for name, more in (("lower", 1), ("whole", 2), ("pair", 3), ("block", 4))
    )
    size, positive = Signal(bits + 3), Signal()
    m.d.sync += [
        lower.eq(column[0] + column[1]),
        whole.eq(lower + taps(m, column[2], 1, name="top")[1]),
        pair.eq(whole + taps(m, whole, 1, name="whole")[1]),
        block.eq(pair + whole),
        size.eq((block[:-1] ^ block[-1].replicate(len(size))) + block[-1]),
        positive.eq(~block[-1]),
    ]
    return size, positive


def _is_thick(m: Module, column: Value, *, at_side: Value) -> Value:
    """Whether a flag is a corner of a square or the centre of a cross, three clocks after its column."""
    _, right, centre, left = taps(m, column, 3, name="flags")
    squares = (
        centre[rows].all() & side[rows].all() for rows in (slice(2), slice(1, 3)) for side in (left, right)
    )
    thick = Signal()
    m.d.sync += thick.eq((Cat(squares).any() | centre.all() & left[1] & right[1]) & ~at_side)
    return thick
