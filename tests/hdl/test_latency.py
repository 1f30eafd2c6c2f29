"""Each part takes the clocks that it declares."""

import pytest
from amaranth.sim import Simulator

from starfold.geometry import Geometry
from starfold.hdl.core import Core
from starfold.hdl.fold import FoldLane
from starfold.hdl.framing import Framer
from starfold.hdl.gates.area import AreaGate
from starfold.hdl.gates.row import RowGate
from starfold.hdl.packetiser import Packetiser
from starfold.hdl.slip import SlipEncoder
from starfold.hdl.streams import Slice

NARROW, WIDE = Geometry(16, 3, (4, 5), 8), Geometry(80, 2, (9, 10), 12)
geometries = pytest.mark.parametrize("geometry", [NARROW, WIDE], ids=["narrow", "wide"])


def clocks(part, sink, beats, effect, *, ready=1):
    """From the clock in which the last of ``beats`` is offered to the first in which ``effect`` is high."""
    seen = []

    async def bench(sim):
        if hasattr(part, "empty"):
            sim.set(part.empty, 1)
        await sim.tick().until(ready)
        await sim.tick()
        for clock in range(len(beats) + 700):
            sim.set(sink.valid, clock < len(beats))
            sim.set(sink.payload, beats[min(clock, len(beats) - 1)])
            if sim.get(effect):
                seen.append(clock - len(beats) + 1)
                return
            await sim.tick()

    simulator = Simulator(part)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    return seen[0]


def frame(geometry, sink, count=1):
    line = geometry.width // count
    total = line * geometry.height
    beats = [{"first": n == 0, "last": n % line == line - 1, "end": n == total - 1} for n in range(total)]
    return [{mark: beat[mark] for mark in beat if mark in sink.payload.shape().members} for beat in beats]


@geometries
def test_the_framer(geometry):
    part = Framer(geometry)
    assert (
        clocks(part, part.i, frame(geometry, part.i), part.states["ended"], ready=part.idle) == part.latency
    )
    part = Framer(geometry)
    beats = frame(geometry, part.i)
    assert clocks(part, part.i, beats, part.report.valid, ready=part.idle) == part.report_latency


@geometries
def test_the_row_gate(geometry):
    part = RowGate(geometry)
    assert clocks(part, part.i, frame(geometry, part.i), part.o.valid & part.o.p.end) == part.latency


@pytest.mark.parametrize(("kind", "count"), [(AreaGate, 1), (AreaGate, 4), (RowGate, 4)])
def test_a_gate_on_wider_rows(kind, count):
    part = kind(geometry := Geometry(212, 2, (15, 16), 8), pixels_per_clock=count)
    assert clocks(part, part.i, frame(geometry, part.i, count), part.o.valid & part.o.p.end) == part.latency


@pytest.mark.parametrize("count", [1, 2, 8])
def test_a_lane(count):
    part = FoldLane(NARROW, 5, pixels_per_clock=count)
    assert clocks(part, part.i, frame(NARROW, part.i, count), part.o.valid, ready=part.idle) == part.latency


def test_the_packetiser():
    part = Packetiser(NARROW)
    assert clocks(part, part.report, [{}], part.o.valid) == part.latency


@pytest.mark.parametrize("make", [SlipEncoder, lambda: Slice(8)], ids=["slip", "slice"])
def test_a_stream_of_words(make):
    part = make()
    assert clocks(part, part.i, [{"data": 1}], part.o.valid) == part.latency


@geometries
@pytest.mark.parametrize("gate", [False, True])
def test_the_whole_core(geometry, gate):
    part = Core(geometry, gate=gate)
    assert clocks(part, part.i, frame(geometry, part.i), part.o.valid, ready=part.idle) == part.latency


def test_the_cores_input_keeps_its_released_layout():
    core = Core(NARROW, gate=False)
    Simulator(core)
    layout = core.i.payload.shape()
    assert [(name, field.offset) for name, field in layout] == [
        ("data", 0),
        ("first", 8),
        ("last", 9),
        ("overrun", 10),
        ("skip", 11),
    ]
