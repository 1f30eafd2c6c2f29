"""cocotb tests of a board's top level, from its camera pins to its UART pins, on three unrelated clocks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cocotb
from cocotb.triggers import ClockCycles, Timer

from starfold import protocol, reference
from starfold.gating import Gate
from starfold.packet import Fault, Packet
from starfold.protocol import Command, Description
from starfold.sim.benches.board_pins import PCLK_PERIOD, BoardPins
from starfold.sim.engines.engine import compare
from starfold.support.arrays import Ints

bench_test = cocotb.test(timeout_time=30, timeout_unit="ms")


class Bench(BoardPins):
    """Knows what the board should be counting, and which gate it should be using."""

    def __init__(self, dut: Any) -> None:
        super().__init__(dut)
        self.gate = Gate(kind=self.design.gate) if self.design.gate else None
        self.frame = self.dropped = 0
        shape = self.geometry
        self.description = Description(shape.width, shape.height, shape.pixel_bits, self.design.gate)

    @classmethod
    async def join(cls, dut: Any) -> "Bench":
        """Take the counts from one frame's packet."""
        bench = cls(dut)
        await bench.start()
        await bench.film([bench.picture()])
        (packet,) = await bench.packets()
        bench.frame, bench.dropped = packet.frame + 1, packet.dropped
        return bench

    async def packets(self) -> list[Packet]:
        messages = await self.hear_all()
        assert self.description not in messages, "an answer came that nobody asked for"
        return [message for message in messages if isinstance(message, Packet)]

    def check(self, packet: Packet | Description, picture: Ints, *, skipped: int = 0) -> None:
        """The packet must be this picture's, bit for bit, after so many dropped frames."""
        self.frame, self.dropped = self.frame + skipped, self.dropped + skipped
        expected = reference.packet(picture, self.geometry, self.gate, self.frame)
        compare(bytes(packet), replace(expected, dropped=self.dropped), source=f"frame {self.frame}")
        self.frame += 1

    def check_some(self, packets: Sequence[Packet], pictures: Sequence[Ints]) -> list[int]:
        """Each packet must be the picture that its number names. Returns which pictures came."""
        first = self.frame
        for packet in packets:
            assert packet.frame >= self.frame, "the frames are out of order"
            self.check(packet, pictures[packet.frame - first], skipped=packet.frame - self.frame)
        return [packet.frame - first for packet in packets]

    async def check_flagged(self, fault: Fault) -> None:
        (packet,) = await self.packets()
        assert fault in packet.faults, f"the frame is flagged {packet.faults!r}, not {fault!r}"
        self.frame += 1

    async def check_next(self, *, skipped: int = 0) -> None:
        """A sound frame from the camera must be exact, and nothing else may come."""
        await self.film([picture := self.picture()])
        (packet,) = await self.packets()
        self.check(packet, picture, skipped=skipped)

    async def ask(self, command: bytes) -> None:
        await self.send(command)
        assert await self.hear_all() == [self.description]


@bench_test
async def switched_on_in_mid_frame(dut: Any) -> None:
    """The first whole frame is frame 0, and the camera's clock runs from the start."""
    bench = Bench(dut)
    await bench.lines([bench.picture()[0]] * 60)
    await bench.blank()
    await bench.check_next()
    await ClockCycles(dut.xclk_0__io, 2)


@bench_test
async def read_out_overlaps_folding(dut: Any) -> None:
    """Each frame is folded from start to end while the last one's packet is on the wire."""
    bench = await Bench.join(dut)
    pictures, heard = [bench.picture() for _ in range(3)], []
    for picture in pictures:
        before = bench.bytes_heard
        await bench.lines(picture)
        heard.append(bench.bytes_heard - before)
        await bench.blank()
    assert all(heard[1:]), "the UART was silent during a frame"
    assert bench.check_some(await bench.packets(), pictures) == [0, 1, 2]


@bench_test
async def a_slow_link_drops_whole_frames_and_counts_them(dut: Any) -> None:
    bench = await Bench.join(dut)
    shape = bench.geometry
    room = bench.design.buffer_bytes // (shape.measurements * shape.word_bytes)
    pictures = [bench.picture() for _ in range(2 * room + 8)]
    await bench.film(pictures)
    came = bench.check_some(await bench.packets(), pictures)
    assert came != list(range(len(came))), "no frame was dropped between two that came"
    await bench.check_next(skipped=len(pictures) - 1 - came[-1])


@bench_test
async def with_no_blanking_frames_still_get_through(dut: Any) -> None:
    """One frame is dropped while the last is read out of the lanes, and counting it must not cost another."""
    bench = await Bench.join(dut)
    pictures = [bench.picture() for _ in range(5)]
    line_gap = bench.design.blanking_clocks // bench.geometry.height
    for picture in pictures:
        await bench.lines(picture[:-1], line_gap)
        await bench.lines(picture[-1:], 0)
        await bench.blank(1)
    assert bench.check_some(await bench.packets(), pictures) == [0, 2, 4]


@bench_test
async def any_pixel_clock_will_do(dut: Any) -> None:
    """One that is faster than the system's leans on the queue, and is flagged if it overflows that."""
    bench = await Bench.join(dut)
    for period in (3 * PCLK_PERIOD, 1.0004, 0.6 * PCLK_PERIOD):
        bench.set_pixel_clock(period)
        await bench.check_next()
    bench.set_pixel_clock(0.1 * PCLK_PERIOD)
    await bench.film([bench.picture()])
    await bench.check_flagged(Fault.OVERRUN)
    bench.set_pixel_clock(PCLK_PERIOD)
    await bench.check_next()


@bench_test
async def a_malformed_frame_is_flagged_and_the_next_is_exact(dut: Any) -> None:
    bench = await Bench.join(dut)
    rows = bench.picture().tolist()
    for fault, frame in (
        (Fault.SHORT_LINE, [rows[0], rows[1][:-1], *rows[2:]]),
        (Fault.LONG_LINE, [*rows[:-1], [*rows[-1], 7]]),
        (Fault.SHORT_FRAME, rows[:-1]),
        (Fault.LONG_FRAME, [*rows, rows[0]]),
        (Fault.LONG_FRAME, rows + rows),
    ):
        await bench.film([frame])
        await bench.check_flagged(fault)
        await bench.check_next()


@bench_test
async def a_camera_that_stops_in_mid_frame_does_not_block_the_host(dut: Any) -> None:
    bench = await Bench.join(dut)
    await bench.lines(bench.picture()[:3])
    bench.pclk.stop()
    await bench.send(protocol.command(Command.HELLO))
    packet, answer = await bench.hear(), await bench.hear()
    assert isinstance(packet, Packet) and Fault.SHORT_FRAME in packet.faults
    assert answer == bench.description
    bench.pclk.start()
    await bench.blank()


@bench_test
async def the_gate_changes_between_frames(dut: Any) -> None:
    """A command in mid-frame leaves that frame alone, and is answered after its packet."""
    bench = await Bench.join(dut)
    for gate in (None, Gate(0xC0, kind=bench.design.gate), Gate(kind=bench.design.gate)):
        picture = bench.picture()
        await bench.lines(picture[:4])
        await bench.send(protocol.gate_command(gate))
        await bench.film([picture[4:]])
        packet, answer = await bench.hear_all()
        bench.check(packet, picture)
        assert answer == bench.description
        bench.gate = gate if bench.design.gate else None
    wire = protocol.gate_command(Gate(9))
    await bench.send(wire[:4] + b"\x0b" + wire[5:])
    await bench.check_next()


@bench_test
async def an_upload_takes_its_turn_between_camera_frames(dut: Any) -> None:
    bench = await Bench.join(dut)
    await bench.ask(protocol.command(Command.HOLD))
    await bench.film([bench.picture()])
    picture = bench.picture()
    wire = protocol.picture_command(picture, bench.geometry.pixel_bits)
    await bench.send(wire[:20])
    sending = cocotb.start_soon(bench.send(wire[20:]))
    await bench.film([bench.picture(), bench.picture()])
    assert not sending.done()
    await sending
    (packet,) = await bench.packets()
    bench.check(packet, picture, skipped=1)
    await bench.check_next(skipped=2)


@bench_test
async def a_host_that_goes_away_does_not_block_the_camera(dut: Any) -> None:
    """A hold lapses, and an upload that stops is given up."""
    bench = await Bench.join(dut)
    patience = Timer(1.1 * bench.patience_s, "sec", round_mode="ceil")
    await bench.ask(protocol.command(Command.HOLD))
    await patience
    await bench.check_next()
    await bench.send(protocol.picture_command(bench.picture(), bench.geometry.pixel_bits)[:50])
    await patience
    await bench.check_flagged(Fault.SHORT_FRAME)
    await bench.check_next()
    await bench.ask(protocol.command(Command.HELLO))
