import random

import pytest
from amaranth.sim import Simulator

from starfold.hdl.board.buffer import PacketBuffer

DEPTH = 12


@pytest.mark.parametrize("offers, takes", [(1, 0.02), (0.1, 1), (0.5, 0.5), (1, 1)])
def test_bytes_come_out_in_order_whether_it_runs_full_or_empty(offers, takes):
    rng, dut = random.Random(0), PacketBuffer(DEPTH)
    data, received, held = rng.randbytes(5 * DEPTH), bytearray(), []

    async def bench(ctx):
        sent = 0
        for _ in range(100 * len(data)):
            offer, take = sent < len(data) and rng.random() < offers, rng.random() < takes
            ctx.set(dut.i.valid, offer)
            ctx.set(dut.i.payload, data[sent] if offer else 0)
            ctx.set(dut.o.ready, take)
            _, _, ready, valid, byte = await ctx.tick().sample(dut.i.ready, dut.o.valid, dut.o.payload)
            sent += offer and ready
            if valid and take:
                received.append(byte)
            held.append(sent - len(received))

    simulator = Simulator(dut)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    assert received == data
    if takes < 0.1:
        assert max(held) == DEPTH + 1
