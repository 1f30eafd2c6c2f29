"""Run a picture through the core in Amaranth's simulator, which is slow but needs no compiler."""

from typing import Any

from amaranth import Cat
from amaranth.sim import Simulator

from starfold.gating import Gate
from starfold.geometry import Geometry
from starfold.hdl.core import Core
from starfold.sim.engines.compiled import patience
from starfold.support.arrays import Array
from starfold.support.progress import progress


def simulate(picture: Array, geometry: Geometry, gate: Gate | None) -> bytes:
    """The bytes that the core sends for one picture."""
    core, wire = Core(geometry, gate=gate.kind if gate else None), bytearray()
    beat, bits = Cat(core.i.p.data, core.i.p.first, core.i.p.last), geometry.pixel_bits

    async def bench(sim: Any) -> None:
        if gate is not None:
            sim.set(core.gate_threshold, gate.threshold or 0)
        for _ in range(patience(geometry)):
            if sim.get(core.idle):
                break
            await sim.tick()
        sim.set(core.i.valid, 1)
        with progress("simulating the gateware", geometry.height, "row") as bar:
            for y, row in enumerate(picture):
                for x, pixel in enumerate(row.tolist()):
                    starts, ends = x == y == 0, x == geometry.width - 1
                    sim.set(beat, pixel | starts << bits | ends << (bits + 1))
                    await sim.tick()
                bar.update()
        sim.set(core.i.valid, 0)
        sim.set(core.o.ready, 1)
        for _ in range(patience(geometry)):
            *_, valid, byte = await sim.tick().sample(core.o.valid, core.o.payload)
            if valid:
                wire.append(byte.data)
                if byte.last:
                    break

    simulator = Simulator(core)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    return bytes(wire)
