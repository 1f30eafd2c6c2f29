"""The cocotb bench, on the top level that the ULX3S's bitstream is built from."""

import shutil
from dataclasses import asdict, astuple

import pytest

from starfold import protocol
from starfold.constraints.reader import packaged, read_constraints
from starfold.gating import ROW
from starfold.geometry import Geometry
from starfold.hdl.board.boards import BOARDS
from starfold.hdl.board.design import Design
from starfold.hdl.board.dvp import Polarity
from starfold.hdl.board.pinout import pinout
from starfold.hdl.board.top import Top
from starfold.hdl.tools import verilog
from starfold.sim.benches import cocotb_runner

GATED = Design(Geometry(24, 14, (5, 6), 12), ROW)
INVERTED = Design(Geometry(21, 16, (4, 7), 8), gate=None, baud=4_000_000, polarity=Polarity(True, True, True))
#: In place of a second, which would take minutes to simulate.
PATIENCE_S = 0.0004

needs_icarus = pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus Verilog is not installed")


@pytest.fixture
def bench(monkeypatch, tmp_path):
    monkeypatch.setattr(protocol, "PATIENCE_S", PATIENCE_S)

    def run(design, simulator, only=None):
        board = BOARDS["ulx3s"]
        pins = pinout(board, design, read_constraints(packaged(board.constraints)))
        settings = asdict(design) | {"polarity": astuple(design.polarity), "patience_s": PATIENCE_S}
        settings |= {"oscillator": pins.oscillator.io.name, "clock_mhz": pins.clock_mhz}
        text = verilog.convert(Top(board, design, pins), "top")
        options = {"simulator": simulator, "folder": tmp_path, "settings": settings, "only": only}
        return cocotb_runner.run(text, "top", "starfold.sim.benches.board_bench", **options)

    return run


@pytest.mark.parametrize(
    "design", [GATED, pytest.param(INVERTED, marks=pytest.mark.slow)], ids=["gated", "inverted"]
)
def test_from_camera_pins_to_uart_pins(bench, design):
    assert bench(design, "verilator") == 10


@needs_icarus
def test_no_unknown_value_reaches_the_uart_after_power_on(bench):
    assert bench(GATED, "icarus", only="switched_on") == 1
