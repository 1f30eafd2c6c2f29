"""What is proved of the area gate's RAMs."""

from amaranth import Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In

from starfold.hdl.formal.claims import Claims
from starfold.hdl.formal.properties import line_accesses
from starfold.hdl.gates.area import AreaGate
from starfold.hdl.gates.cells import CellStore
from starfold.hdl.gates.raster import Raster
from starfold.hdl.gates.stepping import Place

#: Clocks in the induction: more than lie between a cell's end at the input and the write of its state.
DEPTH = 18


class _Steps(wiring.Component):
    """A gate's pipeline with a step in every clock. Between steps no register or RAM of it changes."""

    def __init__(self, gate: AreaGate) -> None:
        self.gate = gate
        bits = gate.geometry.pixel_bits
        pixels = data.ArrayLayout(bits, gate.pixels_per_clock)
        super().__init__({"pixels": In(pixels), "place": In(Place), "bypass": In(1), "threshold": In(bits)})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.d.comb += [self.gate.bypass.eq(self.bypass), self.gate.threshold.eq(self.threshold)]
        self.gate.pipeline(m, self.pixels, self.place)
        return m


def of_area_gate(gate: AreaGate, *, from_reset: bool = True) -> Claims:
    """Whatever the pixels, each cell gets its own words, after they are written and never during a write."""
    claims = Claims(_Steps(gate), from_reset=from_reset)
    raster = gate.raster
    cell = _cell(claims, raster)
    odd_row = Signal()
    claims.m.d.sync += odd_row.eq(odd_row ^ raster.last)
    _store(claims, "background", gate.background.store, cell + raster.cells * odd_row, gate.background.stages)
    _store(claims, "threshold", gate.store, cell, gate.stages)
    _store(claims, "floor", gate.floors.store, cell, (gate.stages[1],) * 2)
    line_accesses(claims, gate.lines)
    return claims


def _cell(claims: Claims, raster: Raster) -> Value:
    """The cell that the raster is in, worked out plainly from its beat."""

    def of(beat: Value) -> Value:
        return Mux(beat // raster.cell_clocks < raster.cells, beat // raster.cell_clocks, raster.cells - 1)

    beat = raster.beat
    claims.always("the_beat_is_in_its_row", beat < raster.beats, raster.last == (beat == raster.beats - 1))
    claims.always("cells_end_where_they_should", raster.ends == (raster.last | (of(beat + 1) != of(beat))))
    return of(beat)


def _store(claims: Claims, name: str, store: CellStore, word: Value, stages: tuple[int, int]) -> None:
    """``word`` is the raster's. The store takes and gives at these ``stages`` behind it."""
    read, write, length = store.read.addr, store.write.addr, store.ram.depth
    taken, given = (claims.past(word, stage) if stage else word for stage in stages)
    claims.always(f"{name}_reads_the_next_cell", read == (taken + 1) % length)
    claims.always(f"{name}_writes_its_own_cell", write == (given + length - store.lag) % length)
    # Each address moves a place at a time, so neither can pass the other without meeting it.
    claims.always(f"{name}_is_written_before_it_is_read", read != write)
    claims.cover(f"{name}_wraps", store.write.en & (write == length - 1))
