"""``starfold build``. The quick tests stand in for the FPGA tools; the slow ones run them."""

import json
import re
from pathlib import Path

import pytest

from starfold.constraints.reader import packaged
from starfold.geometry import Geometry
from starfold.hdl.board.boards import BOARDS
from starfold.hdl.board.system import Design
from starfold.hdl.tools import bitstream, fit, flow, toolchain

SMALL = ("--size", "20x20", "--no-gate")
#: How each board's bitstream shows itself within its first bytes.
PREAMBLES = {
    "icebreaker": bytes.fromhex("7eaa997e"),
    "ulx3s": bytes.fromhex("ffffbdb3"),
    "tangnano9k": b"1010010111000011",
}


def report():
    return json.loads(Path("out/report.json").read_text())


def edited(board, *changes):
    text = packaged(board).read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    Path("mine.toml").write_text(text)
    return "--constraints", "mine.toml"


@pytest.fixture
def tools(monkeypatch):
    """Stand-ins for the tools, which report what this dictionary holds."""
    results = {"clk": 40.0, "pclk": 50.0, "rams": 3, "seeds": []}

    def synthesise(part, folder, *_):
        (folder / "yosys.log").touch()
        return {"SB_RAM40_4K": results["rams"]}

    def place_and_route(part, folder, *_, seed):
        (folder / "nextpnr.log").touch()
        results["seeds"].append(seed)
        return flow.Placement(
            {name: results[name] for name in ("clk", "pclk")}, {}, {}, 1000, results["rams"]
        )

    def pack(tool, *arguments, cwd):
        (cwd / next(name for name in arguments if name.startswith("starfold."))).write_text("new")

    monkeypatch.setattr(flow, "synthesise", synthesise)
    monkeypatch.setattr(flow, "place_and_route", place_and_route)
    monkeypatch.setattr(toolchain, "run", pack)
    return results


@pytest.mark.parametrize(
    "options, geometry",
    [
        ([], (800, 800, [26, 31], 12)),
        (["--size", "640X480", "--pixel-bits", 8], (640, 480, [25, 26], 8)),
        (["--moduli", "9, 10, 11", "--pixel-bits", 16], (800, 800, [9, 10, 11], 16)),
    ],
)
def test_the_options_choose_the_geometry(starfold, tools, options, geometry):
    assert starfold("build", "icebreaker", "-o", "out", *options).status == 0
    assert tuple(report()["design"]["geometry"].values()) == geometry
    assert report()["design"]["gate"]
    assert Path("out/top.pcf").read_text().count("set_io data") == geometry[-1]


@pytest.mark.parametrize(
    "board, change, name, lines",
    [
        (
            "icebreaker",
            ("pmod_0:10", "20"),
            "top.pcf",
            ["set_io pclk_0__io 20", "pclk_0__io 33.0", "[11] 43"],
        ),
        ("ulx3s", ("gpio_0:0+", "G3"), "top.lpf", ['"pclk_0__io" SITE "G3"', "33000000", '[11]" SITE "A9"']),
        ("tangnano9k", ('"35"', '"36"'), "top.cst", ['"pclk_0__io" 36;', '[11]" 25;']),
    ],
)
def test_the_constraints_reach_the_tools(starfold, tools, board, change, name, lines):
    assert starfold("build", board, "-o", "out", *SMALL, *edited(board, change, ("= 36", "= 33"))).status == 0
    assert [line for line in lines if line not in Path("out", name).read_text()] == []
    assert report()["camera_clock_mhz"] == 33


@pytest.mark.parametrize("clock, mhz", [("clk", 29.9), ("pclk", 35.9)])
def test_missed_timing_fails_and_leaves_no_bitstream(starfold, tools, clock, mhz):
    Path("out").mkdir()
    Path("out/starfold.bin").write_text("older")
    tools[clock] = mhz
    outcome = starfold("build", "icebreaker", "-o", "out", *SMALL)
    assert (outcome.status, tools["seeds"], report()["bitstream"]) == (1, [1, 2, 3], None)
    assert "timing is missed" in outcome.err
    assert not Path("out/starfold.bin").exists()


@pytest.mark.parametrize("board", PREAMBLES)
def test_a_design_that_cannot_fit_is_refused_with_a_pair_that_does(starfold, board):
    outcome = starfold("build", board, "-o", "out", "--moduli", "200,201")
    assert (outcome.status, Path("out").exists()) == (2, False)
    message = rf"starfold: .* needs (\d+) block RAMs, and {board} has (\d+); --moduli (\d+),(\d+) fits\n"
    needed, available, *pair = map(int, re.fullmatch(message, outcome.err).groups())
    assert needed > available >= fit.block_rams(BOARDS[board], Design(Geometry(800, 800, tuple(pair))))
    assert min(pair) > 35


def test_synthesis_has_the_last_word_on_what_fits(starfold, tools):
    tools["rams"] = 31
    assert "needs 31 block RAMs" in starfold("build", "icebreaker", "-o", "out", *SMALL).err


@pytest.mark.parametrize(
    "options, change, cause",
    [
        (["--size", "8000x8000"], None, "no pair fits at this size"),
        (["--moduli", "26,32"], None, "not coprime"),
        (["--size", "0x5"], None, "is empty"),
        (["--size", "10x10"], None, "use --no-gate"),
        (["--pixel-bits", "17"], None, "from 8 to 16"),
        (["--baud", "6000000"], None, "at most 5000000 baud"),
        ([], ("= 30", "= 31"), "cannot make 31 MHz; it can make 31.125"),
        ([], ("pmod_0:9", "pmod_0:10"), "href cannot use 'pmod_0:10'"),
        ([], ("pmod_0:9", "pmod_7:1"), "href cannot use 'pmod_7:1'"),
        (["--pixel-bits", "16"], ('"pmod_2:1", ', ""), "15 data pins, not 16"),
        (["-o", "mine.toml"], ("", ""), "cannot use it as a folder"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_what_cannot_be_built_gets_one_line(starfold, options, change, cause):
    outcome = starfold(
        "build", "icebreaker", "-o", "out", *options, *(edited("icebreaker", change) if change else ())
    )
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert cause in outcome.err


def test_a_tool_that_fails_leaves_its_log(starfold, tools, monkeypatch):
    def fail(part, folder, *_, seed):
        (folder / "nextpnr.log").write_text("the whole story")
        raise toolchain.ToolError("nextpnr", "ERROR: no such pin")

    monkeypatch.setattr(flow, "place_and_route", fail)
    outcome = starfold("build", "icebreaker", "-o", "out", *SMALL)
    assert (outcome.status, Path("out/nextpnr.log").read_text()) == (2, "the whole story")
    assert "no such pin (the logs are in out)" in outcome.err


@pytest.mark.parametrize("name, status", [("openFPGALoader", 0), ("openfpgaloader-cli", 1)])
def test_program_runs_openfpgaloader(starfold, tools, monkeypatch, tmp_path, name, status):
    loader = tmp_path / "loader"
    loader.write_text(f'#!/bin/sh\nprintf "%s|" "$@" > arguments\necho no cable\nexit {status}\n')
    loader.chmod(0o755)
    monkeypatch.setattr(toolchain, "find", {name: str(loader)}.get)
    outcome = starfold("build", "icebreaker", "-o", "my $out", "--program", *SMALL)
    assert Path("arguments").read_text() == f"-b|ice40_generic|{tmp_path / 'my $out' / 'starfold.bin'}|"
    assert (outcome.status, "openFPGALoader failed: no cable" in outcome.err) == (2 * status, status)


def test_program_without_openfpgaloader_stops_before_the_build(starfold, monkeypatch):
    monkeypatch.setattr(toolchain, "find", lambda command: None)
    outcome = starfold("build", "ulx3s", "-o", "out", "--program")
    assert (outcome.status, "needs openFPGALoader" in outcome.err, Path("out").exists()) == (2, True, False)


@pytest.mark.slow
@pytest.mark.parametrize("board", PREAMBLES)
def test_the_default_bitstream_builds(starfold, board):
    outcome = starfold("build", board, "-o", "out")
    assert outcome.status == 0, outcome.err
    built = report()
    assert PREAMBLES[board] in Path("out", built["bitstream"]).read_bytes()[:2000]
    assert built["fmax_mhz"] >= built["clock_mhz"] >= 25
    assert built["camera_fmax_mhz"] >= built["camera_clock_mhz"]
    assert built["luts"] > 500
    assert built["block_rams"] == fit.block_rams(BOARDS[board], Design(Geometry(800, 800, (26, 31))))
    assert built["single_port_rams"] == (board == "icebreaker")
    if board == "icebreaker":
        assert "Derived frequency constraint of 30.0 MHz" in Path("out/nextpnr.log").read_text()


@pytest.mark.slow
def test_the_pair_that_is_advised_really_builds(starfold):
    advice = re.search(
        r"--moduli (\S+) fits", starfold("build", "icebreaker", "-o", "out", "--moduli", "61,64").err
    )
    assert starfold("build", "icebreaker", "-o", "out", "--moduli", advice[1]).status == 0
    assert report()["block_rams"] > 20


@pytest.mark.slow
def test_a_clock_constraint_that_cannot_be_met_fails_the_real_build(starfold, monkeypatch):
    monkeypatch.setattr(bitstream, "SEEDS", 1)
    outcome = starfold("build", "icebreaker", "-o", "out", *SMALL, *edited("icebreaker", ("= 36", "= 200")))
    assert (outcome.status, report()["bitstream"]) == (1, None)
    assert "FAIL at 200.00 MHz" in Path("out/nextpnr.log").read_text()
