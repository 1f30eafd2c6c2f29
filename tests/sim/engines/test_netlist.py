"""The iCE40 netlist, as Yosys synthesises it, on a full frame of the reference sky."""

from contextlib import closing

import numpy as np
import pytest

from starfold import Measurement, Tracker, reference
from starfold.gating import AREA, Gate
from starfold.geometry import Geometry
from starfold.hdl.board.design import Design
from starfold.host.link import Link
from starfold.protocol import DEFAULT_BAUD
from starfold.sim.engines.board import SimulatedBoard
from starfold.sim.engines.engine import fold_picture
from starfold.sim.scenes import sky

pytestmark = pytest.mark.slow

GEOMETRY = Geometry(800, 800, sky.REFERENCE_MODULI)


@pytest.fixture(scope="module")
def view():
    rng = np.random.default_rng(4)
    scene = sky.scene(rng)
    return scene, sky.digitise(sky.expose(sky.light(scene), rng), rng, pixel_bits=GEOMETRY.pixel_bits)


def check(packet, scene, picture):
    assert bytes(packet) == bytes(reference.packet(picture, GEOMETRY, Gate()))
    solution = Tracker(scene.camera, time_limit_s=30).solve(Measurement.from_packet(packet))
    assert solution.solved, solution.reason
    assert scene.is_right(solution.matrix)


def test_the_netlist_engine_folds_a_sky_that_the_decoder_solves(view):
    check(fold_picture(view[1], GEOMETRY, Gate(), "netlist"), *view)


def test_so_does_the_whole_board_from_its_camera_pins_through_the_spram_to_its_uart(view):
    with closing(SimulatedBoard(Design(GEOMETRY, AREA), [view[1]], synthesised=True)) as board:
        check(Link(board, pytest.fail, baud=DEFAULT_BAUD, timeout_s=0.06, clock=board.clock).receive(), *view)
