import random

import pytest
from amaranth.sim import Simulator

from starfold.hdl.board.uart import Receiver, Transmitter

#: The three boards at 3 Mbaud, and the slowest clock that a build allows.
CLOCKS_PER_BIT = [10, 25 / 3, 9, 6]
BYTES = bytes([0x00, 0xFF, 0x55, 0x80, 0x01]) + random.Random(1).randbytes(20)


def levels(data):
    return [bit for byte in data for bit in (0, *(byte >> n & 1 for n in range(8)), 1)]


def simulate(dut, bench):
    simulator = Simulator(dut)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()


def receive(clocks_per_bit, wave):
    dut, received = Receiver(clocks_per_bit), bytearray()

    async def bench(ctx):
        for level in [1] * 5 + wave + [1] * 20:
            ctx.set(dut.rx, level)
            _, _, valid, byte = await ctx.tick().sample(dut.o.valid, dut.o.payload)
            if valid:
                received.append(byte)

    simulate(dut, bench)
    return bytes(received)


def stretch(bits, clocks_per_bit):
    return [bits[int(clock / clocks_per_bit)] for clock in range(int(len(bits) * clocks_per_bit))]


@pytest.mark.parametrize("clocks_per_bit", CLOCKS_PER_BIT)
@pytest.mark.parametrize("error", [0.975, 1, 1.025])
def test_receiver_takes_bytes_back_to_back_from_a_sender_whose_clock_is_off(clocks_per_bit, error):
    assert receive(clocks_per_bit, stretch(levels(BYTES), clocks_per_bit * error)) == BYTES


def test_receiver_ignores_a_glitch_and_a_break():
    wave = [0, 0] + [1] * 30 + [0] * 250 + [1] * 10 + stretch(levels(b"ok"), 10)
    assert receive(10, wave) == b"ok"


@pytest.mark.parametrize("clocks_per_bit", CLOCKS_PER_BIT)
def test_transmitter_keeps_the_rate_and_leaves_no_gaps(clocks_per_bit):
    dut, wave = Transmitter(clocks_per_bit), []

    async def bench(ctx):
        waiting = list(BYTES)
        for _ in range(int((10 * len(BYTES) + 3) * clocks_per_bit)):
            ctx.set(dut.i.valid, bool(waiting))
            ctx.set(dut.i.payload, waiting[0] if waiting else 0)
            _, _, ready, level = await ctx.tick().sample(dut.i.ready, dut.tx)
            waiting = waiting[ready:]
            wave.append(level)

    simulate(dut, bench)
    start, expected = wave.index(0), levels(BYTES)
    assert [wave[start + int((bit + 0.5) * clocks_per_bit)] for bit in range(len(expected))] == expected
