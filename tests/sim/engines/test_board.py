from contextlib import closing
from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest

from starfold import protocol, reference
from starfold.geometry import Geometry
from starfold.hdl.board.design import Design
from starfold.host.link import Link
from starfold.sim.engines.board import SimulatedBoard


def test_hundreds_of_drops_for_each_packet_are_all_counted_and_spoil_no_frame():
    design = Design(Geometry(40, 12, (6, 7), 16), gate=None, baud=protocol.DEFAULT_BAUD // 25)
    pictures = np.random.default_rng(0).integers(0, 1 << 16, (101, 12, 40))
    with closing(SimulatedBoard(design, cycle(pictures))) as board:
        link = Link(board, pytest.fail, baud=design.baud, timeout_s=0.01, clock=board.clock)
        for count in range(9):
            packet = link.receive()
            expected = reference.packet(pictures[packet.frame % 101], design.geometry, frame=packet.frame)
            assert bytes(packet) == bytes(replace(expected, dropped=packet.frame - count))
    assert packet.dropped > 300
