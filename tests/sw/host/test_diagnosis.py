"""What the host says of a camera that does not suit the board, from the board's own gateware."""

from contextlib import closing
from itertools import repeat

import numpy as np
import pytest

from starfold.geometry import Geometry
from starfold.hdl.board.design import Design
from starfold.hdl.board.dvp import Polarity
from starfold.host.diagnosis import diagnose, explain
from starfold.host.link import Link, NoFrames
from starfold.host.snapshot import take_snapshot
from starfold.protocol import Command, request
from starfold.sim.engines.board import FASTEST_BAUD, SimulatedBoard
from starfold.status import Status

DESIGN = Design(Geometry(40, 12, (6, 7)), "row", baud=FASTEST_BAUD)


def linked(board):
    return Link(board, pytest.fail, baud=DESIGN.baud, timeout_s=0.01, clock=board.clock)


@pytest.mark.parametrize(
    "shape, options, words",
    [
        (None, {}, "sees no pixel clock"),
        ((0, 40), {}, "but vsync never changes"),
        ((12, 40), {"polarity": Polarity(vsync=True)}, "vsync reversed; build with --invert-vsync"),
        ((12, 40), {"polarity": Polarity(href=True)}, "with href reversed; build with --invert-href"),
        ((12, 40), {"polarity": Polarity(False, True, True)}, "build with --invert-href --invert-vsync"),
        ((9, 30), {}, "sees 30x9 pixels and a pixel clock of 23.9 MHz; build with --size 30x9"),
        ((15, 50), {}, "build with --size 50x15, or add --crop 0,0"),
        ((12, 80), {}, "build with --yuv first or --yuv second"),
        ((12, 40), {"pixel_clock_hz": 75e6}, "75 MHz; that outruns its own 30 MHz"),
        ((12, 40), {}, "that suits it"),
    ],
)
def test_the_cause_and_its_cure_are_named(shape, options, words):
    with closing(SimulatedBoard(DESIGN, shape and repeat(np.ones(shape, int)), **options)) as board:
        assert words in diagnose(linked(board), 0.01)


@pytest.mark.parametrize(
    "seen, words",
    [
        ({"levels": 0b1101, "invert_vsync": 1}, "build with --no-invert-vsync"),
        ({"levels": 0b0101}, "href never changes"),
        ({"cropped": 1, "left": 20}, "lie within that, not from 20,0"),
        ({"cropped": 1, "left": 10}, "that suits it"),
        ({"setup": 0}, "in the --sensor file"),
    ],
)
def test_the_cure_suits_the_build(seen, words):
    usual = {"levels": 0b0111, "line_clocks": 50, "lines": 12, "pixel_rate": 512, "clock_hz": 30_000_000}
    assert words in explain(Status(**usual | seen), 40, 12)


def test_asking_costs_no_frame():
    with closing(SimulatedBoard(DESIGN, repeat(np.ones((12, 40), int)))) as board:
        link = linked(board)
        diagnose(link, 0.01)
        packets = [link.receive() for _ in range(300)]
    assert [packet.frame - packet.dropped for packet in packets] == list(range(300))


def test_a_board_with_no_sensor_takes_a_snapshot():
    picture = np.random.default_rng(0).integers(4096, size=(12, 40))
    with closing(SimulatedBoard(DESIGN, repeat(picture))) as board:
        description, status = (link := linked(board)).survey()
        assert (take_snapshot(link, description, status.strip_columns) == picture).all()


@pytest.mark.parametrize("pictures", [None, repeat(np.ones((11, 40), int))], ids=["absent", "short"])
def test_a_snapshot_of_no_sound_frame_fails_and_leaves_the_board_free(pictures):
    with closing(SimulatedBoard(DESIGN, pictures)) as board:
        description, status = (link := linked(board)).survey()
        with pytest.raises(NoFrames):
            take_snapshot(link, description, status.strip_columns)
        assert link.survey()[1].command == Command.STATUS


def test_a_strip_that_an_earlier_host_left_waiting_is_given_up():
    with closing(SimulatedBoard(DESIGN)) as board:
        board.write(request(Command.STRIP, 1))
        assert linked(board).survey()[1].command == Command.STATUS
