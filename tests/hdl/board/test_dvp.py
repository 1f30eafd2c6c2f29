from itertools import product

import pytest
from amaranth import ClockDomain, Module
from amaranth.sim import Simulator

from starfold.hdl.board import dvp
from starfold.hdl.board.dvp import CameraInput, Polarity
from starfold.hdl.board.raster import Window

WHOLE = Window(4, 2)
PULSE = [(0, 1, 0)] * 2 + [(0, 0, 0)] * 2


def lines(rows):
    """``(href, vsync, data)`` for each pixel clock."""
    return [pins for row in rows for pins in [(1, 0, pixel) for pixel in row] + [(0, 0, 255)]]


def beats(rows):
    places = [(x, y) for y, row in enumerate(rows) for x in range(len(row))]
    return [
        (rows[y][x], (x, y) == (0, 0), x == len(rows[y]) - 1, (x, y) == places[-1], False) for x, y in places
    ]


def capture(wave, polarity=None, pclk_period=1.37e-6, window=WHOLE):
    polarity = polarity or Polarity()
    m = Module()
    m.domains.sync = ClockDomain()
    m.submodules.dut = dut = CameraInput(window, 8, polarity)
    received = []

    async def camera(ctx):
        # The pins are right only around the edge that should be used, and inverted around the other.
        for href, vsync, data in wave + [(0, 0, 0)] * 10:
            for edge in (0, 1):
                ctx.set(dut.href, href ^ polarity.href ^ (not edge))
                ctx.set(dut.vsync, vsync ^ polarity.vsync ^ (not edge))
                ctx.set(dut.data, data if edge else data ^ 255)
                await ctx.delay(pclk_period / 4)
                ctx.set(dut.pclk, edge ^ polarity.pclk)
                await ctx.delay(pclk_period / 4)
        await ctx.delay(300e-6)

    async def sink(ctx):
        ctx.set(dut.o.ready, 1)
        async for _, _, valid, beat in ctx.tick().sample(dut.o.valid, dut.o.payload):
            if valid:
                received.append((beat.data, beat.first, beat.last, beat.end, beat.overrun))

    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_testbench(camera)
    simulator.add_testbench(sink, background=True)
    simulator.run()
    return received


@pytest.mark.parametrize("inverted", list(product([False, True], repeat=3)))
def test_every_polarity_gives_whole_frames_and_leaves_out_one_joined_late(inverted):
    one, two = [[1, 2, 3, 4], [5, 6, 7, 8]], [[9, 10, 11], [12], [13, 14]]
    wave = lines([[7, 7], [7, 7]]) + PULSE + lines(one) + PULSE + lines(two) + PULSE
    assert capture(wave, Polarity(*inverted)) == beats(one) + beats(two)


@pytest.mark.parametrize("yuv", [None, "first", "second"])
@pytest.mark.parametrize(
    "corner, size", [(None, (5, 4)), ((0, 0), (2, 3)), ((2, 1), (3, 3)), ((1, 2), (1, 1))]
)
def test_a_window_is_cropped_and_the_brightness_taken(corner, size, yuv):
    frame = [[10 * y + x for x in range(5)] for y in range(4)]
    sent = {None: lambda y: [y], "first": lambda y: [y, 128], "second": lambda y: [128, y]}[yuv]
    wave = PULSE + lines([[byte for pixel in row for byte in sent(pixel)] for row in frame])
    (left, top), (width, height) = corner or (0, 0), size
    kept = beats([row[left : left + width] for row in frame[top : top + height]])
    assert capture(wave * 2 + PULSE, window=Window(*size, corner, yuv)) == kept * 2


def test_vsync_may_rise_with_no_gap_after_the_last_pixel():
    frame = [[1, 2], [3, 4]]
    assert capture(PULSE + lines(frame)[:-1] + [(1, 1, 9)] * 3) == beats(frame)


def test_a_frame_ends_by_itself_when_vsync_is_long_in_coming(monkeypatch):
    monkeypatch.setattr(dvp, "QUIET_CLOCKS", 30)
    frame = [[1, 2], [3, 4]]
    assert capture(PULSE + lines(frame) + [(0, 0, 0)] * 40 + lines([[5, 6]])) == beats(frame)


def test_a_camera_that_outruns_the_queue_gives_a_bad_frame_and_then_an_exact_one():
    short = [[1, 2], [3, 4]]
    wave = PULSE + lines([[7] * 700]) + PULSE + [(0, 0, 0)] * 600 + lines(short) + PULSE
    received = capture(wave, pclk_period=0.4e-6)
    overrun, after = received[:-4], received[-4:]
    assert len(overrun) < 700
    assert [final for *_, final, _ in overrun] == [False] * (len(overrun) - 1) + [True]
    assert overrun[-1][-1]
    assert after == beats(short)
