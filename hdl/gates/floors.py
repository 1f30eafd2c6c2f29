"""Each cell's floor, which is the grade of whatever there is no star, and the threshold above it."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from starfold.gating import GONE, LONG_ROWS, MARGIN, ROUGH, SINK_ROWS, WARM_ROWS, WIDE_CELLS
from starfold.hdl.gates.beats import under
from starfold.hdl.gates.cells import CellSteps, CellStore, PerCell, held
from starfold.hdl.gates.raster import Raster


class Floors(wiring.Component):
    """Work out each cell's ``threshold`` for the next row, as ``area_gate._Floors`` does. Uses one RAM.

    The inputs count in the clock in which a cell ``ends``: its highest grade ``peak``, the grade at the
    picture's ``side`` if it lies there, whether it is ``lit`` and the ``last`` of its row, and that ``row``.
    The outputs are then those of the cell ``lag`` before, which ``was_lit``. ``lowest`` is the least floor
    down to the last row that has left.
    """

    def __init__(self, raster: Raster, top: int) -> None:
        self._clocks, grade = raster.cell_clocks, range(top + 1)
        #: The highest threshold.
        self.most = top + 2 * MARGIN
        inputs = {"ends": 1, "peak": grade, "side": grade, "lit": 1, "last": 1, "row": raster.row.shape()}
        outputs = {"threshold": range(self.most + 1), "was_lit": 1, "lowest": grade}
        super().__init__({k: In(v) for k, v in inputs.items()} | {k: Out(v) for k, v in outputs.items()})
        # The lag comes of laying the steps out, and the gate needs it before it is elaborated.
        self._m = Module()
        self.store, self.lag = self._lay_out(self._m, raster.cells)

    def elaborate(self, platform: Platform | None) -> Module:
        return self._m

    def _lay_out(self, m: Module, cells: int) -> tuple[CellStore, int]:
        step, row = CellSteps(m, self.ends, self._clocks), self.row
        state = Signal(data.StructLayout({"floor": self.peak.shape(), "lasting": self.peak.shape()}))
        peak, side, lit, last = (
            step.sample(getattr(self, name), name) for name in ("peak", "side", "lit", "last")
        )
        floor, lasting = step.sample(state.floor, "floor"), step.sample(state.lasting, "lasting")
        warm, is_ready = step.sample(row < WARM_ROWS, "warm"), step.sample(row >= WARM_ROWS - 1, "is_ready")
        due, restarts = (
            step.sample(row % SINK_ROWS == 0, "due"),
            step.sample(row % LONG_ROWS == 0, "restarts"),
        )

        near = step("near", Mux, warm, peak, _nearby(step, "floor", floor, last, side))
        lasted = step.least("lasted", peak, _nearby(step, "lasting", lasting, last))
        sinks = step(
            "sinks", lambda due, floor, peak: due & floor.any() | under(peak + GONE, floor), due, floor, peak
        )
        sunk = step(
            "sunk",
            lambda warm, floor, sinks: Mux(warm, 0, floor - sinks),
            *(warm, floor, sinks),
            shape=self.peak.shape(),
        )
        narrow = step.greatest("narrow", step.least("joined", peak, near), sunk)
        narrow = step.greatest("long", narrow, lasted, only=restarts)
        wide = _wide(step, peak, last)
        new_floor = step.greatest("new_floor", wide, narrow)
        ground = step.greatest("ground", wide, step.greatest("beside", narrow, near))
        threshold = self._threshold(m, step, ground, is_ready, last)

        word, lag, _ = step.align(new_floor, step("new_lasting", Mux, restarts, peak, lasted))
        m.submodules.store = store = CellStore(len(Cat(word)), cells, lag=lag + 1)
        m.d.comb += [
            store.take.eq(self.ends),
            state.eq(store.o),
            store.give.eq(self.ends),
            store.i.eq(Cat(word)),
        ]
        outputs, lag, _ = step.align(threshold, lit)
        m.d.comb += Cat(self.threshold, self.was_lit).eq(Cat(outputs))
        return store, lag + 1

    def _threshold(
        self, m: Module, step: CellSteps, ground: PerCell, is_ready: PerCell, last: PerCell
    ) -> PerCell:
        """A margin above the ground, or two where that is rough beside the lowest so far."""
        lowest = Signal.like(self.lowest, init=(1 << len(self.lowest)) - 1)
        (value, counts, is_last), lag, _ = step.align(ground, is_ready, last)
        with m.If(self.ends & counts & under(value, lowest)):
            m.d.sync += lowest.eq(value)
        row_left = Signal()
        m.d.sync += row_left.eq(self.ends & is_last)
        m.d.comb += self.lowest.eq(held(m, lowest, row_left, name="lowest"))
        # ``lowest`` changes as the ground does, and lacks only this cell, which is not rough beside itself.
        is_rough = step(
            "is_rough", lambda ground, lowest: under(lowest + ROUGH, ground), ground, PerCell(lowest, lag)
        )
        return step(
            "threshold",
            lambda ground, is_rough: ground + Mux(is_rough, 2 * MARGIN, MARGIN),
            *(ground, is_rough),
            shape=self.threshold.shape(),
        )


def _nearby(
    step: CellSteps, name: str, value: PerCell, last: PerCell, side: PerCell | None = None
) -> PerCell:
    """The greatest of each cell's value and its neighbours'. Beyond a row's ends lies any ``side``."""

    def neighbour(offset: int, is_end: PerCell) -> PerCell:
        def rule(is_end: Value, value: Value, beyond: Value | int = 0) -> Value:
            return Mux(is_end, beyond, value)

        return step(f"{name}_beside", rule, is_end, value.at(offset), *([side] if side else []))

    left = step.greatest(f"{name}_left", value, neighbour(-1, last.at(-1)))
    return step.greatest(f"{name}_nearby", left, neighbour(1, last))


def _wide(step: CellSteps, peak: PerCell, last: PerCell) -> PerCell:
    """The highest grade that a run of ``WIDE_CELLS`` cells through each cell, within its row, all reach."""
    runs = step("pair", lambda last, a, b: Mux(last, 0, Mux(under(a, b), a, b)), last, peak, peak.at(1))
    for stride in _strides(2):
        runs = step.least("run", runs, runs.at(stride))
    for stride in _strides(1):
        runs = step.greatest("wide", runs, runs.at(-stride))
    return runs


def _strides(length: int) -> list[int]:
    """The offsets that stretch a run of ``length`` cells to ``WIDE_CELLS``, doubling while they can."""
    stride = min(length, WIDE_CELLS - length)
    return [stride, *_strides(length + stride)] if stride else []
