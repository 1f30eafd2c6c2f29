"""cocotb tests of the I²C master, against the memory of cocotbext-i2c."""

from itertools import pairwise
from typing import Any

import cocotb
from amaranth import Module
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.triggers import ClockCycles, FallingEdge, RisingEdge, Timer
from cocotbext.i2c import I2cMemory

from starfold.hdl.board.i2c import PINS, Master
from starfold.hdl.board.timebase import STRETCH_S, Timebase
from starfold.status import Outcome

#: Slow, so that a stuck bus is quick to simulate, and such that a quarter is as short as it can be.
CLOCK_HZ = 1.6e6
ADDRESS = 0x5D

bench_test = cocotb.test(timeout_time=200, timeout_unit="ms")


class Bus(wiring.Component):  # type: ignore[misc]
    """The master on two lines that a device, or a fault, may also pull low. ``deaf`` cuts the device off."""

    def __init__(self, register_bits: int, value_bits: int) -> None:
        self._master = Master(register_bits, value_bits)
        members = self._master.signature.members.items()
        self._own = {name: member for name, member in members if name not in (*PINS, "quarter", "stretch")}
        pulls = {name: In(1) for name in ("device_scl", "device_sda", "short_scl", "short_sda", "deaf")}
        super().__init__(self._own | pulls | {"scl": Out(1), "sda": Out(1)})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.master, m.submodules.time = master, time = self._master, Timebase(CLOCK_HZ)
        for name, member in self._own.items():
            outer, inner = getattr(self, name), getattr(master, name)
            m.d.comb += inner.eq(outer) if member.flow == In else outer.eq(inner)
        m.d.comb += [
            self.scl.eq(master.scl_o & self.device_scl & ~self.short_scl),
            self.sda.eq(master.sda_o & (self.device_sda | self.deaf) & ~self.short_sda),
            master.scl_i.eq(self.scl),
            master.sda_i.eq(self.sda),
            master.quarter.eq(time.quarter),
            master.stretch.eq(time.stretch),
        ]
        return m


class Memory(I2cMemory):  # type: ignore[misc]
    """It holds the clock low for ``stretch_us`` after each byte that it is sent."""

    stretch_us = 0

    def handle_start(self) -> None:
        super().handle_start()
        self._is_new = True

    async def handle_write(self, data: int) -> None:
        # Version 0.1.2 leaves bits of the last address in one of two bytes.
        self.ptr, self._is_new = 0 if self._is_new else self.ptr, False
        await super().handle_write(data)
        if self.stretch_us:
            await Timer(self.stretch_us, "us")

    ptr: int


class Bench:
    def __init__(self, dut: Any) -> None:
        self.dut, self.size = dut, len(dut.value) // 8
        Clock(dut.clk, round(1e12 / CLOCK_HZ), "ps", impl="gpi").start()
        for name in ("start", "short_scl", "short_sda", "deaf"):
            dut[name].value = 0
        pins = dut.sda, dut.device_sda, dut.scl, dut.device_scl
        self.memory = Memory(*pins, addr=ADDRESS, size=1 << len(dut.register))
        self.memory.log.setLevel("WARNING")

    @classmethod
    async def reset(cls, dut: Any) -> "Bench":
        dut.rst.value = 1
        bench = cls(dut)
        await ClockCycles(dut.clk, 3)
        dut.rst.value = 0
        return bench

    async def transfer(self, register: int, value: int | None = None, address: int = ADDRESS) -> Outcome:
        """A write, or with no value a read."""
        dut = self.dut
        dut.address.value, dut.register.value = address, register
        dut["value"].value, dut.read.value = value or 0, int(value is None)
        for start in (1, 0):
            await FallingEdge(dut.clk)
            dut.start.value = start
        await RisingEdge(dut.done)
        await FallingEdge(dut.clk)
        return Outcome(int(dut.outcome.value))

    async def check_sound(self, register: int = 0x35, value: int = 0xA5C3) -> None:
        """A write must reach the memory, a read must come from it, and both must leave the bus free."""
        dut, size = self.dut, self.size
        register, value = register % (1 << len(dut.register)), value % (1 << 8 * size)
        assert await self.transfer(register, value) == Outcome.OK
        assert self.memory.read_mem(register, size) == value.to_bytes(size)
        self.memory.write_mem(register, (other := value ^ 0x71).to_bytes(size))
        assert await self.transfer(register) == Outcome.OK
        assert (int(dut.data.value), int(dut.scl.value), int(dut.sda.value)) == (other, 1, 1)

    def log_edges(self) -> list[tuple[float, str, int, int]]:
        """Each change from now on: its microsecond, its line, and both lines' levels after it."""
        edges: list[tuple[float, str, int, int]] = []

        async def follow(name: str) -> None:
            while True:
                await self.dut[name].value_change
                edges.append((get_sim_time("us"), name, int(self.dut.scl.value), int(self.dut.sda.value)))

        for name in ("scl", "sda"):
            cocotb.start_soon(follow(name))
        return edges


def check_timing(edges: list[tuple[float, str, int, int]]) -> None:
    """In standard mode, 4.7 µs is enough between any two edges of the clock, starts and stops."""
    times = [time for time, name, scl, _ in edges if name == "scl" or scl]
    assert len(times) > 100
    assert min(later - earlier for earlier, later in pairwise(times)) >= 4.7


@bench_test
async def registers_are_written_and_read(dut: Any) -> None:
    bench = await Bench.reset(dut)
    edges = bench.log_edges()
    for register, value in ((0, 0), (0xFFFE, 0xFFFF), (0x3001, 0x8001), (0x0180, 0x1324)):
        await bench.check_sound(register, value)
    check_timing(edges)
    assert not dut.stretched.value


@bench_test
async def an_address_that_nothing_has_is_not_answered(dut: Any) -> None:
    bench = await Bench.reset(dut)
    for value in (None, 7):
        assert await bench.transfer(3, value, ADDRESS ^ 1) == Outcome.NO_ANSWER
        assert (dut.scl.value, dut.sda.value) == (1, 1)
    await bench.check_sound()


@bench_test
async def a_byte_that_is_not_acknowledged_is_refused(dut: Any) -> None:
    bench = await Bench.reset(dut)
    for byte in range(1, 1 + len(dut.register) // 8 + bench.size):
        transfer = cocotb.start_soon(bench.transfer(3, 7))
        await ClockCycles(dut.scl, 9 * byte + 3)
        dut.deaf.value = 1
        assert await transfer == Outcome.REFUSED
        dut.deaf.value = 0
        await bench.check_sound()


@bench_test
async def a_stretched_clock_is_waited_for(dut: Any) -> None:
    bench = await Bench.reset(dut)
    edges = bench.log_edges()
    # The shortest end before the master first looks at the clock.
    for bench.memory.stretch_us in (6, 7, 8, 21, 22, 23, 700):
        await bench.check_sound()
    check_timing(edges)
    assert dut.stretched.value


@bench_test
async def a_clock_that_is_held_low_is_given_up(dut: Any) -> None:
    bench = await Bench.reset(dut)
    dut.short_scl.value, start_s = 1, get_sim_time("sec")
    assert await bench.transfer(3, 0) == Outcome.CLOCK_STUCK
    assert STRETCH_S < get_sim_time("sec") - start_s < 4 * STRETCH_S
    dut.short_scl.value = 0
    await bench.check_sound()


@bench_test
async def a_device_that_holds_the_data_line_is_clocked_free(dut: Any) -> None:
    bench = await Bench.reset(dut)
    await Timer(10, "us")
    dut.short_scl.value = 1  # A data line that fell while the clock was high would be a start.
    await Timer(10, "us")
    dut.short_sda.value = 1
    await Timer(10, "us")
    dut.short_scl.value = 0
    sound = cocotb.start_soon(bench.check_sound())
    await ClockCycles(dut.scl, 9, rising=False)
    dut.short_sda.value = 0
    await sound


@bench_test
async def a_data_line_that_stays_low_is_stuck_and_not_read_as_zeroes(dut: Any) -> None:
    bench = await Bench.reset(dut)
    for clocks, value in ((1, 5), (12, 5), (12, None), (33, None)):
        transfer = cocotb.start_soon(bench.transfer(3, value))
        await ClockCycles(dut.scl, clocks, rising=False)
        dut.short_sda.value = 1
        assert await transfer == Outcome.DATA_STUCK
        dut.short_sda.value = 0
