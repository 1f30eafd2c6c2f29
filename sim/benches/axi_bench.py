"""A cocotb test of ``starfold_core`` through cocotbext-axi, which knows only the AXI4-Stream standard."""

from collections.abc import Iterator
from typing import Any

import cocotb
from cocotb.triggers import ClockCycles, with_timeout
from cocotbext.axi import AxiStreamBus, AxiStreamFrame, AxiStreamSink, AxiStreamSource

from starfold.packet import Fault, Packet
from starfold.sim.benches.core_ports import Ports


@cocotb.test()
async def frames_through_axi_models(dut: Any) -> None:
    """Two frames with a short one between them, with pauses on both sides."""
    core = Ports(dut)
    await core.reset()
    # With one lane a beat is one "byte", so `tuser` is given for each beat.
    source = AxiStreamSource(AxiStreamBus.from_prefix(dut, "s_axis"), dut.clk, byte_lanes=1)
    sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, "m_axis"), dut.clk)

    def pauses() -> Iterator[bool]:
        while True:
            yield core.chance() < 0.3

    for model in (source, sink):
        model.log.setLevel("WARNING")
        model.set_pause_generator(pauses())

    before, short, after = (core.picture() for _ in range(3))
    for line in core.lines(before) + core.lines(short)[:-1] + core.lines(after):
        await source.send(
            AxiStreamFrame([beat.data for beat in line], tuser=[int(beat.first) for beat in line])
        )
    packets = [bytes((await with_timeout(sink.recv(), 1, "ms")).tdata) for _ in range(3)]

    core.check(packets[:1], [before])
    assert Packet.parse(packets[1]).faults == Fault.SHORT_FRAME
    core.check(packets[2:], [after], first_frame=2)
    await ClockCycles(dut.clk, 300)
    assert sink.empty() and sink.idle()
