"""cocotb tests of ``starfold_core``: every byte against the reference, for good and bad streams."""

from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import cocotb
import numpy as np
import pytest

from starfold.gating import Gate
from starfold.packet import END, ESC, Fault, Packet
from starfold.sim.benches.core_ports import SILENCE, Ports
from starfold.sim.benches.stimulus import MALFORMED, Beat, damage, flatten
from starfold.sim.engines.engine import compare
from starfold.support.arrays import Ints

#: More bytes than lie between the last sum's reading and the output: the CRC and the pipeline's registers.
_TAIL = 11


async def _start(dut: Any) -> Ports:
    core = Ports(dut)
    await core.reset()
    return core


@cocotb.test()
async def idle_outputs_are_known(dut: Any) -> None:
    core = await _start(dut)
    for _ in range(4 * max(core.geometry.moduli) ** 2 + 40):
        for name in ("s_axis_tready", "m_axis_tdata", "m_axis_tvalid", "m_axis_tlast"):
            assert dut[name].value.is_resolvable, f"{name} is {dut[name].value}"
        assert dut.m_axis_tvalid.value == 0, "a byte came with no frame"
        await core.edge
    assert dut.s_axis_tready.value == 1, "the core never became ready"


@cocotb.test()
async def one_frame(dut: Any) -> None:
    """It starts in the first clock after reset, and its packet follows with no further input."""
    core = await _start(dut)
    picture, shape = core.picture(), core.geometry
    traffic = await core.exchange(beats := core.beats(picture))
    core.check(traffic.packets, [picture])
    assert traffic.taken_at[-1] - traffic.taken_at[0] == len(beats) - 1, "the frame was stalled"
    read_out = len(traffic.packets[0]) + shape.measurements * max(3 - shape.word_bytes, 0)
    assert traffic.sent_at[0] - traffic.taken_at[-1] < read_out + core.wait_clocks + SILENCE, "it is late"


@cocotb.test()
async def frames_back_to_back(dut: Any) -> None:
    core = await _start(dut)
    pictures = [core.picture() for _ in range(3)]
    traffic = await core.exchange(core.beats(*pictures))
    core.check(traffic.packets, pictures)
    if core.geometry.width > 2 * core.pixels_per_clock:
        assert (np.diff(np.reshape(traffic.taken_at, (3, -1))) == 1).all(), "a frame was stalled"


@cocotb.test()
@cocotb.parametrize((("gaps", "stalls"), [(0.5, 0.5), (0.8, 0), (0, 0.8)]))
async def gaps_and_stalls(dut: Any, gaps: float, stalls: float) -> None:
    core = await _start(dut)
    pictures = [core.picture() for _ in range(2)]
    core.check((await core.exchange(core.beats(*pictures), gaps=gaps, stalls=stalls)).packets, pictures)


@cocotb.test()
async def stalls_longer_than_a_frame(dut: Any) -> None:
    """On a packet's first byte, and on each of its last ones, when the core already takes the next frame."""
    core = await _start(dut)
    pictures = [core.picture() for _ in range(_TAIL + 1)]
    ends = accumulate(len(bytes(core.expected(picture, frame))) for frame, picture in enumerate(pictures))
    places = [0, *(end - back for back, end in enumerate(ends, 1))]
    linger = dict.fromkeys(places, len(core.beats(pictures[0])) + 2 * core.wait_clocks + 100)
    core.check((await core.exchange(core.beats(*pictures), linger=linger)).packets, pictures)


@cocotb.test()
async def extreme_values(dut: Any) -> None:
    """Full scale everywhere, then nothing, then sums whose bytes all need an escape."""
    core = await _start(dut)
    if core.gate_kind:
        core.set_gate(None)
    pictures = [np.full(core.shape, core.full_scale), np.zeros(core.shape, int), np.zeros(core.shape, int)]
    corner = pictures[2][: min(core.geometry.moduli), : min(core.geometry.moduli)]
    corner[:] = core.rng.choice([END << 8 | ESC, ESC << 8 | END], corner.shape) & core.full_scale
    core.check((await core.exchange(core.beats(*pictures), stalls=0.3)).packets, pictures)


@cocotb.test()
async def joined_in_mid_frame(dut: Any) -> None:
    core = await _start(dut)
    missed, picture = core.beats(core.picture()), core.picture()
    traffic = await core.exchange(missed[len(missed) // 3 + 1 :] + core.beats(picture), gaps=0.2)
    core.check(traffic.packets, [picture])


@cocotb.test()
@cocotb.parametrize(case=[cocotb.Param(name, name) for name in MALFORMED])
async def malformed(dut: Any, case: str) -> None:
    """The frames on either side of a malformed one are exact, with and without gaps."""
    core = await _start(dut)
    if core.geometry.height < 2 or core.geometry.width <= core.pixels_per_clock:
        pytest.skip("this frame is too small to spoil in that way")
    spoil, fault = MALFORMED[case]
    for pause in (0, 0.3):
        before, spoilt, after = (core.picture() for _ in range(3))
        beats = core.beats(before) + flatten(spoil(core.lines(spoilt))) + core.beats(after)
        packets = (await core.exchange(beats, gaps=pause, stalls=pause)).packets
        flagged = [Packet.parse(wire).faults for wire in packets[1:-1]]
        assert flagged == ([fault] if fault else []), f"the spoilt frame gave {flagged}, not {fault!r}"
        compare(packets[0], core.expected(before, 0))
        compare(packets[-1], core.expected(after, 2, dropped=int(fault is None)))
        await core.reset()


@cocotb.test()
async def randomly_damaged(dut: Any) -> None:
    """Each start of frame gets one packet, which is good only if whole lines of the right number follow."""
    core = await _start(dut)
    last = core.picture()
    frames = [damage(core.beats(core.picture()), core.rng) for _ in range(10)]
    beats = flatten(frames) + core.beats(last)
    places = core.rng.integers(len(frames) * len(bytes(core.expected(last, 0))), size=4)
    linger = dict.fromkeys(places.tolist(), len(beats) // 4)
    traffic = await core.exchange(beats, gaps=0.1, stalls=0.1, linger=linger)
    packets = [Packet.parse(wire) for wire in traffic.packets]
    starts = [index for index, beat in enumerate(beats) if beat.first]
    ends = [beat.last for beat in core.beats(last)]
    for packet, (start, stop) in zip(packets, pairwise([*starts, len(beats)]), strict=True):
        frame, strays = beats[start:stop][: len(ends)], beats[start:stop][len(ends) :]
        if [beat.last for beat in frame] != ends:
            assert packet.faults, f"frame {packet.frame} passed as good"
        elif 0 < sum(beat.last for beat in strays) < core.geometry.height:
            assert packet.faults == Fault.LONG_FRAME, f"frame {packet.frame} has {packet.faults!r}"
        else:
            compare(bytes(packet), core.expected(_picture(core, frame), packet.frame, packet.dropped))
    numbers = [packet.frame - packet.dropped for packet in packets]
    assert numbers == list(range(len(packets))), f"the frames that were not dropped are numbered {numbers}"


@cocotb.test()
async def reset_at_any_time(dut: Any) -> None:
    """While clearing, folding or sending, with sums left in the RAMs."""
    core = await _start(dut)
    beats = core.beats(core.picture())
    whole = (await core.exchange(beats)).sent_at[0]
    for share in (0.05, 0.3, 0.5, 0.7, 0.85, 0.99):
        await core.reset()
        await core.exchange(beats, clocks=int(share * whole))
        await core.reset()
        picture = core.picture()
        core.check((await core.exchange(core.beats(picture))).packets, [picture])


@cocotb.test()
async def gate_settings_hold_for_a_frame(dut: Any) -> None:
    core = await _start(dut)
    if not core.gate_kind:
        pytest.skip("this core has no gate")
    on = partial(Gate, kind=core.gate_kind)
    gates = [on(), on(1), None, on(core.full_scale // 9), on(core.full_scale), on()]
    for frame, (gate, following) in enumerate(pairwise(gates)):
        core.set_gate(gate)
        expected = core.expected(picture := core.picture(), frame)
        beats = core.beats(picture)
        await core.exchange(beats[:1], clocks=4 * max(core.geometry.moduli) ** 2 + 40)
        core.set_gate(following)
        (wire,) = (await core.exchange(beats[1:])).packets
        compare(wire, expected)


def _picture(core: Ports, beats: list[Beat]) -> Ints:
    shifts = [place * core.geometry.pixel_bits for place in range(core.pixels_per_clock)]
    pixels = [beat.data >> shift & core.full_scale for beat in beats for shift in shifts]
    return np.reshape(pixels, (core.geometry.height, -1))[:, : core.geometry.width]
