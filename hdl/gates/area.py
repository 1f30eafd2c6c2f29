"""The area gate: a background, a noise level, a fringe and an age for each cell, carried down the picture."""

from operator import and_

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data
from amaranth.utils import exact_log2

from starfold import gating
from starfold.gating import FRACTION
from starfold.hdl.gates import blocks, cell_noise, clutter
from starfold.hdl.gates.background import Background
from starfold.hdl.gates.beats import Beat, around, blank, delayed, each, masked, total
from starfold.hdl.gates.budget import Budget
from starfold.hdl.gates.cells import CellSteps, CellStore, carried, held
from starfold.hdl.gates.line import LineDelay
from starfold.hdl.gates.raster import Raster
from starfold.hdl.gates.stepping import PixelGate, Place
from starfold.hdl.streams import taps

#: The stages of ``AreaGate``'s table.
_HEIGHT = Background.latency
_COLUMN = _HEIGHT + 1
_SIZE = _COLUMN + blocks.SUM_CLOCKS
_SEED, _STRONG, _RIM, _OUT = (_SIZE + later for later in (2, 3, 6, 8))
_LINES = 3
#: What a cell carries down besides its level, and the most that each can be.
_COUNTS = {"age": gating.OLD_AGE, "shut": gating.SHUT_ROWS, "fringe": gating.FRINGE_CELLS}


class AreaGate(PixelGate):
    """Compute ``area_gate.gate``. Uses a RAM of three lines, and two with a word or two for each cell.

    A signal is at stage ``n`` if it tells of the beat that came in ``n`` steps ago. As row ``y`` comes in:

    ======== ===== ========================================================================
    Stage    Row   What is known
    ======== ===== ========================================================================
    2        y     The heights above the background, and what the cell has carried down
    3        y     The flags; and from the lines, the heights and flags of two rows above
    8        y - 1 The size and sign of each 3×3 sum, and the peak that must clear the bar
    10       y - 1 Which pixels are seeds
    11       y - 1 Which of them are strong: they clear the bar
    11 to 13 y - 1 All that a cell learns from; later with more pixels a clock
    14       y - 2 Which pixels are next to a strong seed
    16       y - 3 The pixels, unless their cell has been shut by now
    ======== ===== ========================================================================
    """

    @property
    def stages(self) -> tuple[int, int]:
        """The stages at which a cell's state is taken from its store, and at which it learns."""
        return _HEIGHT, _STRONG + exact_log2(self.pixels_per_clock)

    @property
    def depth(self) -> int:
        return _LINES * self.beats + _OUT

    def pipeline(self, m: Module, pixels: Beat, place: Value) -> tuple[Value, Value]:
        bits, count = self.geometry.pixel_bits, len(pixels)
        m.submodules.raster = self.raster = raster = Raster(self.geometry.width, count)
        m.submodules.background = self.background = background = Background(raster, bits)
        m.submodules.budget = self._budget = Budget(self.geometry)
        _, self._cell_stage = self.stages
        self._ends = ends = taps(m, raster.ends, self._cell_stage, name="ends")
        self._last = last = taps(m, raster.last, _OUT, name="last")

        # Each stage that needs its cell's state has a copy, which changes as the cell does there.
        counts = {name: range(most + 1) for name, most in _COUNTS.items()}
        early = Signal(data.StructLayout({"level": bits + FRACTION, **counts}))
        level = carried(m, early.level, ends[_HEIGHT : _SIZE + 1], raster.cell_clocks, name="level")
        more, less = (early.level >> shift for shift in gating.SEED_SHIFTS)
        least = (more - less)[: bits + FRACTION - 1]
        least = carried(m, least, ends[_HEIGHT : _SIZE + 1], raster.cell_clocks, name="least")
        late = carried(m, early, ends[_HEIGHT:], raster.cell_clocks, name="state")

        # Each list has a row's beat, and then those of the two rows above.
        heights = [delayed(m, background.heights, 1, name="heights")]
        floor = early.level[FRACTION:]
        warmed = self._passed(m, -1, _HEIGHT)
        flags = [each(m, "flags", lambda height: warmed & (height > floor), background.heights)]
        strong, kept = [blank(1, count, name="strong")], [blank(bits, count, name="kept")]
        self._add_rows_above(m, {"heights": heights, "flags": flags, "strong": strong}, kept)

        is_frozen = Signal()
        m.d.sync += is_frozen.eq(self.bypass | early.age.any() & ~early.shut.any())
        m.d.comb += [
            background.pixels.eq(pixels),
            background.ignored.eq(Cat(flags[0]) | is_frozen.replicate(count)),
        ]

        sums, seeds, sizes = self._seeds(m, heights, flags, level, least)
        bright = self._are_bright(m, heights[1], sums, early.fringe, level)
        m.d.sync += strong[0].eq(Cat(seeds) & Cat(bright))
        self.store = self._learn(m, late, seeds, strong[0], sizes)
        m.d.comb += [self.store.take.eq(ends[_HEIGHT]), early.eq(self.store.o)]

        gated = self._keep(m, heights[2], strong, kept, late.shut.any())
        return gated, self._place(m, place, self._passed(m, _LINES - 1, _OUT), last[_OUT])

    def _passed(self, m: Module, row: int, stage: int) -> Value:
        """Whether a row is over at a stage. The last row that ``Raster`` counts ends the warming."""
        return held(m, self.raster.passed[row], self._last[stage], name="passed")

    def _add_rows_above(self, m: Module, columns: dict[str, list[Beat]], kept: list[Beat]) -> None:
        """Lengthen each of ``columns`` to three rows, and ``kept`` to two, all through one RAM."""
        for name, rows in columns.items():
            rows += [Signal.like(rows[0], name=f"{name}_{up}") for up in (1, 2)]
        kept.append(Signal.like(kept[0], name="kept_1"))
        lists = [*columns.values(), kept]
        newer, older = Cat(rows[:-1] for rows in lists), Cat(rows[1:] for rows in lists)
        m.submodules.lines = self.lines = LineDelay(len(newer), self.beats)
        m.d.comb += [self.lines.i.eq(newer), older.eq(self.lines.o)]

    def _seeds(
        self, m: Module, heights: list[Beat], flags: list[Beat], level: Value, least: Value
    ) -> tuple[Beat, Beat, Beat]:
        """The 3×3 sums; then the seeds, and at their stage the sizes that measure the noise."""
        sums, sizes, positive = blocks.sums(m, heights)
        thick, bent = (
            delayed(m, shape, _SIZE - _COLUMN - blocks.SHAPE_CLOCKS, name="shape")
            for shape in blocks.shapes(m, flags, self._from_side(_COLUMN + 1, 0))
        )
        over = each(m, "over", lambda size: size > least, sizes)
        faint = each(m, "faint", lambda size: size >> gating.FAINT_SHIFT <= level >> 1, sizes)
        seeds = each(
            m,
            "seeds",
            lambda likely, over, thick, faint: likely & over & (thick | faint),
            each(m, "likely", and_, bent, positive),
            over,
            delayed(m, thick, 1, name="thick"),
            faint,
        )

        measured = taps(m, self.raster.measured, _SIZE + 1, name="measured")[-1]
        # The level is a clock early here, which is harmless only while a cell's last beat goes unmeasured.
        limit = taps(m, least, 1, name="least")[1] if len(sizes) > 1 else least
        warmed = self._passed(m, -1, _SIZE + 1)
        clipped = each(
            m,
            "clipped",
            lambda wanted, is_over, size: Mux(wanted, Mux(is_over & warmed, limit, size), 0),
            measured,
            over,
            delayed(m, sizes, 1, name="sizes"),
        )
        return sums, seeds, clipped

    def _from_side(self, stage: int, distance: int) -> Value:
        """Which pixels at a stage lie ``distance`` from the picture's left or right side."""
        count = self.pixels_per_clock
        beats, x = divmod(distance, count)
        return (self._last[stage + 1 + beats] << x | self._last[stage - beats] << count - 1 - x)[:count]

    def _are_bright(self, m: Module, heights: Beat, sums: Beat, early_fringe: Value, level: Value) -> Beat:
        """Which heights clear the bar, or the given threshold, at the stage of seeds."""
        automatic, ends, clocks = Signal(), self._ends, self.raster.cell_clocks
        m.d.sync += automatic.eq(self.threshold == 0)
        fringe = carried(m, automatic & early_fringe.any(), ends[_HEIGHT:_SIZE], clocks, name="fringe")
        peaks = blocks.peaks(m, heights, sums, fringe)
        bar = held(m, Mux(automatic, self._budget.bar, 0), self._last[_SIZE], name="bar")
        own = (level >> 1) + Mux(bar[0], level >> 2, 0)
        wanted = Mux(automatic, own, self.threshold << FRACTION - 1)[: len(level)]
        limit = held(m, wanted, ends[_SIZE + 1], name="limit")
        scaled = each(
            m, "scaled", lambda peak: Mux(peak[-1], 0, peak[:-1].shift_left(FRACTION - 1) >> bar[1:]), peaks
        )
        return each(m, "bright", lambda peak: peak > limit, scaled)

    def _learn(self, m: Module, state: data.View, seeds: Beat, strong: Beat, sizes: Beat) -> CellStore:
        """Work out each cell's next ``state`` and its cost, and return the store that the state goes to."""
        stage = self._cell_stage
        step = CellSteps(m, self._ends[stage], self.raster.cell_clocks)
        *_, following, seeds = taps(m, Cat(seeds), stage - _SEED, name="seeds")
        lit, linked = step.any(seeds.any(), "lit"), step.sample(seeds[-1] & following[0], "linked")
        level, age, shut, fringe = (step.sample(state[name], name) for name in ("level", *_COUNTS))
        warm, is_last = (
            step.sample(~self._passed(m, -1, stage), "warm"),
            step.sample(self._last[stage], "is_last"),
        )

        at_side = (seeds & self._from_side(stage, 1)).any()
        forced = step.any(at_side | ~self._passed(m, 0, stage), "forced")
        new_age = clutter.next_age(step, age, lit=lit, linked=linked)
        new_shut = clutter.next_shut(
            step, shut, new_age=new_age, lit=lit, linked=linked, forced=forced, last=is_last
        )

        size = total(m, sizes, name="sizes")
        running = Signal(len(sizes[0]) + exact_log2(gating.CELL))
        m.d.sync += running.eq(Mux(self._ends[stage], 0, running) + size)
        measure = step.sample(cell_noise.measure_of(running, len(state.level)), "measure")
        frozen = step("frozen", lambda age, lit, shut: (age.any() | lit) & ~shut.any(), age, lit, shut)
        cap, in_fringe = cell_noise.cap_of(step, measure, last=is_last), step("in_fringe", Value.any, fringe)
        new_level = cell_noise.next_level(
            step, level, measure, cap=cap, in_fringe=in_fringe, frozen=frozen, warm=warm, last=is_last
        )
        new_fringe = cell_noise.next_fringe(
            m, step, fringe, level, cap=cap, row_ends=self._last[stage], last=is_last
        )

        is_strong = step.any(taps(m, Cat(strong).any(), stage - _STRONG, name="any_strong")[-1], "is_strong")
        kept = step("spends", lambda is_strong, shut: is_strong & ~shut.any(), is_strong, new_shut)
        costs = step("costs", lambda age: (age <= gating.YOUNG_AGE) | (age[:2] == 0), new_age)
        spending, _, _ = step.align(kept, costs, in_fringe, is_last)
        budget = self._budget
        m.d.comb += Cat(budget.kept, budget.costs, budget.fringe, budget.last).eq(Cat(spending))
        m.d.comb += budget.valid.eq(step.ends)

        word, lag, _ = step.align(new_level, new_age, new_shut, new_fringe)
        m.submodules.store = store = CellStore(len(Cat(word)), self.raster.cells, lag=lag + 1)
        m.d.comb += [store.i.eq(Cat(word)), store.give.eq(step.ends)]
        return store

    def _keep(self, m: Module, heights: Beat, strong: list[Beat], kept: list[Beat], is_shut: Value) -> Beat:
        """The ``heights`` next to a strong seed go to ``kept``, and a row later come out unless shut."""
        near = around(m, each(m, "near", lambda *column: Cat(column).any(), *strong), name="near")
        rim = each(m, "rim", lambda block: self.bypass | Cat(block).any(), near)
        above = each(m, "above", lambda height: Mux(height[-1], 0, height[:-1]), heights)
        m.d.comb += kept[0].eq(masked(m, "kept", rim, delayed(m, above, _RIM - _COLUMN - 1, name="above")))

        shut = blank(1, len(heights), name="shut")
        is_shut = taps(m, is_shut, _RIM - 1 - self._cell_stage, name="is_shut")[-1]
        m.d.comb += shut.eq(is_shut.replicate(len(shut)))
        is_open = each(m, "is_open", lambda run: self.bypass | ~Cat(run).any(), around(m, shut, name="shut"))
        return masked(m, "gated", is_open, kept[1])

    def _place(self, m: Module, entering: Value, begun: Value, last: Value) -> Value:
        """The place of the beat that leaves. A frame ends ``depth`` steps after it did at the input."""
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
