"""The message reader and the commands together, fed with what the host's own code sends."""

import numpy as np
import pytest
from amaranth import Module
from amaranth.lib import wiring
from amaranth.sim import Simulator

from starfold import protocol
from starfold.gating import Gate
from starfold.geometry import Geometry
from starfold.hdl.board.commands import Commands
from starfold.hdl.board.messages import MessageReader
from starfold.packet import END, ESC, seal
from starfold.protocol import Command

HELLO = protocol.command(Command.HELLO)


def send(wire, pixel_bits=12):
    """What came of these bytes: counts of answers and holds, the gate's settings, and the beats."""
    m = Module()
    m.submodules.reader = reader = MessageReader()
    m.submodules.commands = commands = Commands(Geometry(3, 2, (2, 3), pixel_bits))
    wiring.connect(m, reader.o, commands.i)
    seen = {"answers": 0, "holds": 0, "beats": []}

    async def bench(ctx):
        ctx.set(commands.o.ready, 1)
        for byte in [*(each for sent in wire for each in (sent, None, None)), None, None]:
            ctx.set(reader.i.valid, byte is not None)
            ctx.set(reader.i.payload, END if byte is None else byte)
            await ctx.tick()
            seen["answers"] += ctx.get(commands.answer)
            seen["holds"] += ctx.get(commands.hold)
            if ctx.get(commands.o.valid):
                seen["beats"].append(ctx.get(commands.o.payload))
        seen["gate"] = ctx.get(commands.gate_bypass), ctx.get(commands.gate_threshold)

    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    return seen


@pytest.mark.parametrize(
    "gate, settings", [(None, (1, 0)), (Gate(), (0, 0)), (Gate(0x1C0), (0, 0x1C0)), (Gate(ESC), (0, ESC))]
)
def test_the_gate_is_set_and_the_command_answered(gate, settings):
    seen = send(protocol.gate_command(Gate(77)) + protocol.gate_command(gate))
    assert (seen["gate"], seen["answers"], seen["holds"]) == (settings, 2, 0)


def test_a_hold_is_answered():
    seen = send(protocol.command(Command.HOLD))
    assert (seen["answers"], seen["holds"]) == (1, 1)


def test_no_damaged_command_acts_and_the_next_one_does():
    wire = protocol.gate_command(Gate(300))
    inner = range(1, len(wire) - 1)
    damaged = [wire[:n] + bytes([wire[n] ^ flip]) + wire[n + 1 :] for n in inner for flip in (1, 128)]
    damaged += [wire[:n] + wire[n + 1 :] for n in inner] + [wire[:n] for n in inner]
    damaged += [wire[:n] + bytes([ESC]) for n in inner]
    seen = send(b"".join(each + HELLO for each in damaged))
    assert (seen["gate"], seen["answers"], seen["beats"]) == ((0, 0), len(damaged), [])


@pytest.mark.parametrize(
    "body", [b"", b"\1", b"\2\1", b"\2\1\1", b"\1\0", b"\1\x09", b"\1\x0cabcd", b"\2\4abcd"]
)
def test_other_versions_and_unknown_commands_are_ignored(body):
    assert send(seal(body) + HELLO) == {"answers": 1, "holds": 0, "beats": [], "gate": (0, 0)}


@pytest.mark.parametrize("pixel_bits", [8, 12, 16])
def test_uploads_become_frames(pixel_bits):
    picture = np.array([[END, ESC, 0], [1, (1 << pixel_bits) - 1, END]])
    beats = send(protocol.picture_command(picture, pixel_bits) * 2, pixel_bits)["beats"]
    assert [beat.data for beat in beats] == picture.ravel().tolist() * 2
    marks = [(1, 0, 0), (0, 0, 0), (0, 1, 0), (0, 0, 0), (0, 0, 0), (0, 1, 1)]
    assert [(beat.first, beat.last, beat.end) for beat in beats] == marks * 2
    assert not any(beat.overrun for beat in beats)


@pytest.mark.parametrize("spoil", [lambda wire: wire[:5] + b"\x55" + wire[6:], lambda wire: wire[:12]])
def test_a_damaged_or_cut_upload_ends_in_a_bad_pixel(spoil):
    beats = send(spoil(protocol.picture_command(np.ones((2, 3)), 12)) + HELLO)["beats"]
    assert (beats[-1].end, beats[-1].overrun) == (1, 1)
