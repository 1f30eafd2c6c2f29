"""No command destroys what it cannot make again, and each can be run again over its own output."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

from starfold import Camera, reference
from starfold.cli import inputs
from starfold.files.camera_file import write_camera
from starfold.files.recording import read_recording
from starfold.geometry import Geometry

SMALL = np.random.default_rng(7).integers(0, 200, (30, 40)).astype(np.uint8)
QUICK = "--engine reference --fov 4.58 --time-limit 60"


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def run(starfold):
    """Run a line in a folder that has a user's own files, and some that starfold derived."""
    Image.fromarray(SMALL).save("camera.png")
    fits.writeto("camera.fits", SMALL)
    np.savez("own.npz", width=40, height=30, fold_6=np.ones((6, 6)), fold_7=np.ones((7, 7)))
    Path("board.sfm").write_bytes(bytes(reference.packet(SMALL, Geometry(40, 30, (6, 7), 8))))
    Path("top.core").write_text("CAPI=2:\n")
    write_camera(Path("camera.toml"), Camera(1024, 768, 14.0, 0.9, 6e5))
    Path("typed.toml").write_text(Path("camera.toml").read_text() + "readout_s = 0.02\n")
    Path("folder/example").mkdir(parents=True)
    for name in ("results.csv", "example/main.c"):
        Path("folder", name).write_text("mine")

    def run(line):
        return starfold(*line.split())

    assert run("fold camera.png -o fold.sfm --engine reference").status == 0
    return run


@pytest.mark.parametrize(
    ("line", "kept"),
    [
        ("capture sim: -o board.sfm", "board.sfm"),
        ("capture sim: -o fold.sfm", "fold.sfm"),
        ("capture sim: --snapshot camera.png", "camera.png"),
        ("solve --wcs camera.fits camera.png", "camera.fits"),
        ("solve --plot camera.png camera.fits", "camera.png"),
        ("solve --aem board.sfm fold.sfm", "board.sfm"),
        ("solve --aem fold.sfm board.sfm", "fold.sfm"),
        ("calibrate -o board.sfm fold.sfm", "board.sfm"),
        ("calibrate fold.sfm -o typed.toml", "typed.toml"),
        ("calibrate fold.sfm -o new.toml --plot camera.png", "camera.png"),
        ("fold camera.png -o board.sfm", "board.sfm"),
        ("fold camera.png -o own.npz", "own.npz"),
        ("export board.sfm -o own.npz", "own.npz"),
        ("render -o camera.fits", "camera.fits"),
        ("demo -o camera.png", "camera.png"),
        ("verilog -o top.v", "top.core"),
        ("onboard --camera camera.toml -o folder", "folder/example/main.c"),
        ("study -o folder", "folder/results.csv"),
    ],
)
def test_what_cannot_be_made_again_is_kept(run, line, kept):
    before, result = contents(), run(line)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert result.err.startswith(f"starfold: {kept}: it exists") and "--overwrite" in result.err
    assert contents() == before


@pytest.mark.parametrize(
    "line",
    [
        "solve camera.png --plot camera.png",
        "fold own.npz -o own.npz",
        "calibrate fold.sfm --camera typed.toml -o typed.toml",
    ],
)
def test_overwrite_never_reaches_an_input(run, line):
    before, result = contents(), run(f"{line} --overwrite")
    assert (result.status, contents()) == (2, before) and "already reads or writes" in result.err


@pytest.mark.parametrize(
    "line",
    [
        "fold camera.png -o board.sfm --engine reference",
        "export fold.sfm -o own.npz",
        "render --size 40x30 -o camera.fits",
        "verilog --size 16x16 -o top.v",
        "onboard --camera camera.toml -o folder",
    ],
)
def test_overwrite_replaces_it_and_then_is_not_needed(run, line):
    assert [run(each).status for each in (line, f"{line} --overwrite", line)] == [2, 0, 0]


def test_results_are_replaced_by_their_own_kind_only(run):
    assert run("render -o sky.fits").status == 0
    for _ in range(2):
        assert run(f"solve sky.fits {QUICK} --wcs wcs.fits --aem sky.aem").status == 0
    for options in ("", "", "--camera camera.toml"):
        assert run(f"calibrate sky.fits {QUICK} -o camera.toml {options}").status == 0
    assert run("solve --wcs sky.fits camera.fits").status == run("render -o wcs.fits").status == 2


def test_a_capture_that_fails_before_its_first_frame_changes_nothing(run):
    before = contents()
    for output in ("new.sfm", "board.sfm --overwrite"):
        assert run(f"capture ./no-such-port -o {output}").status == 2
    assert contents() == before


def test_a_video_that_is_cut_off_gives_its_whole_frames(run):
    np.save("cut.npy", np.stack([SMALL] * 5))
    os.truncate("cut.npy", os.path.getsize("cut.npy") - 100)
    result = run("fold cut.npy -o cut.sfm --engine reference")
    assert (result.status, result.err.count("\n")) == (2, 1) and "only its first 4 frames" in result.err
    assert [number for number, _ in read_recording(Path("cut.sfm"))] == [0, 1, 2, 3]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_while_writing_leaves_nothing(run, number):
    program = (
        f"import signal, sys, {inputs.__name__} as inputs, starfold.cli.main as cli\n"
        f"signal.signal({int(number)}, signal.SIG_DFL)\n"
        f"inputs.fold = lambda *_: signal.raise_signal({int(number)})\n"
        "sys.exit(cli.main(['fold', 'camera.png', '-o', 'fold.sfm']))"
    )
    before = contents()
    assert (subprocess.run([sys.executable, "-c", program]).returncode, contents()) == (128 + number, before)
