"""Drive and watch the ports of ``starfold_core`` from cocotb, clock by clock."""

import random
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from cocotb.clock import Clock
from cocotb.triggers import FallingEdge

from starfold import reference
from starfold.gating import Gate
from starfold.packet import Packet
from starfold.sim.benches.cocotb_runner import bench_settings
from starfold.sim.benches.stimulus import Beat, Source
from starfold.sim.engines.compiled import patience
from starfold.sim.engines.engine import compare
from starfold.support.arrays import Ints

#: The clocks, beyond its wait, that the core may be silent for between a frame's end and its packet.
SILENCE = 120


@dataclass
class Traffic:
    """The packets that came out, and the clocks at which each beat was taken and each packet ended."""

    packets: list[bytes] = field(default_factory=list)
    taken_at: list[int] = field(default_factory=list)
    sent_at: list[int] = field(default_factory=list)


class Ports(Source):
    """The core under test. Its outputs are registers, so all is done on the falling edge of the clock."""

    def __init__(self, dut: Any) -> None:
        super().__init__(bench_settings())
        self.dut, self.edge = dut, FallingEdge(dut.clk)
        self.chance = random.Random(1).random
        self.gate: Gate | None = None
        self._driven: dict[Any, int | str] = {}
        Clock(dut.clk, 10, "ns", impl="gpi").start(start_high=False)

    async def reset(self) -> None:
        """Hold ``rst`` for a single clock."""
        await self.edge
        self.dut.rst.value = 1
        self._drive(self.dut.m_axis_tready, 0)
        self.offer(None)
        if self.gate_kind:
            self.set_gate(Gate(kind=self.gate_kind))
        await self.edge
        self.dut.rst.value = 0

    def set_gate(self, gate: Gate | None) -> None:
        self.gate = gate
        self.dut.gate_bypass.value = int(gate is None)
        self.dut.gate_threshold.value = 5 if gate is None else gate.threshold or 0

    def offer(self, beat: Beat | None) -> None:
        """Put a beat on the input. With none, the payload is unknown, as the protocol allows."""
        dut = self.dut
        self._drive(dut.s_axis_tvalid, int(beat is not None))
        self._drive(dut.s_axis_tdata, beat.data if beat else "X" * len(dut.s_axis_tdata))
        self._drive(dut.s_axis_tuser, int(beat.first) if beat else "X")
        self._drive(dut.s_axis_tlast, int(beat.last) if beat else "X")

    async def exchange(
        self,
        beats: list[Beat],
        *,
        gaps: float = 0,
        stalls: float = 0,
        linger: Mapping[int, int] | None = None,
        clocks: int = -1,
    ) -> Traffic:
        """Send the beats and collect packets until nothing more comes, or for just ``clocks`` clocks.

        ``gaps`` and ``stalls`` are the chances that ``valid`` and ``ready`` are low. ``linger`` gives, for
        some bytes of the output by their number, how many clocks each is shown before ``ready`` rises.
        """
        traffic, limit = Traffic(), patience(self.geometry) + SILENCE
        receiver = _Receiver(self.dut, traffic, linger or {}, limit)
        offered, clock, silent = False, 0, 0
        while clock != clocks:
            pending, silent = len(traffic.taken_at) < len(beats), silent + 1
            if not offered:
                offered = pending and self.chance() >= gaps
                self.offer(beats[len(traffic.taken_at)] if offered else None)
            if offered and self.dut.s_axis_tready.value:
                traffic.taken_at.append(clock)
                offered, silent = False, 0
            self._drive(self.dut.m_axis_tready, int(receiver.step(clock, self.chance() >= stalls)))
            if receiver.shown:
                silent = 0

            assert silent < limit, "the core takes no more pixels"
            if clocks < 0 and not pending and silent > self.wait_clocks + SILENCE:
                assert not receiver.wire, "a packet was left unfinished"
                break
            clock += 1
            await self.edge
        return traffic

    def expected(self, picture: Ints, frame: int, dropped: int = 0) -> Packet:
        return replace(reference.packet(picture, self.geometry, self.gate, frame), dropped=dropped)

    def check(self, packets: list[bytes], pictures: list[Ints], first_frame: int = 0) -> None:
        """The packets must be those of the pictures, byte for byte, with no more and no fewer."""
        assert len(packets) == len(pictures), f"{len(packets)} packets came for {len(pictures)} frames"
        for frame, (wire, picture) in enumerate(zip(packets, pictures, strict=True), first_frame):
            compare(wire, self.expected(picture, frame), source=f"frame {frame}")

    def _drive(self, port: Any, value: int | str) -> None:
        # Writes are most of a bench's time.
        if self._driven.get(port) != value:
            port.value = self._driven[port] = value


class _Receiver:
    """Collect the output's packets, and check that a byte stays until it is taken."""

    def __init__(self, dut: Any, traffic: Traffic, linger: Mapping[int, int], longest: int) -> None:
        self.dut, self.traffic, self.linger, self.longest = dut, traffic, linger, longest
        self.wire = bytearray()
        self.shown: tuple[int, int] | None = None
        self.taken = self.waited = 0

    def step(self, clock: int, willing: bool) -> bool:
        """Look at the output, and return this clock's ``ready``."""
        dut, before = self.dut, self.shown
        self.shown = None
        if dut.m_axis_tvalid.value:
            self.shown = int(dut.m_axis_tdata.value), int(dut.m_axis_tlast.value)
        assert not self.waited or self.shown == before, f"{before} became {self.shown} before it was taken"
        ready = willing and self.waited >= self.linger.get(self.taken, 0)
        if self.shown and ready:
            self._take(clock, *self.shown)
        elif self.shown:
            self.waited += 1
        return ready

    def _take(self, clock: int, byte: int, last: int) -> None:
        self.taken, self.waited = self.taken + 1, 0
        self.wire.append(byte)
        assert len(self.wire) < self.longest, "a packet never ends"
        if last:
            self.traffic.packets.append(bytes(self.wire))
            self.traffic.sent_at.append(clock)
            self.wire.clear()
