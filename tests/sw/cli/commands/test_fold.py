from pathlib import Path

import numpy as np
import pytest

from starfold import reference
from starfold.errors import MismatchError
from starfold.files.npz import read_npz
from starfold.files.recording import read_recording
from starfold.gating import Gate

PICTURE = np.random.default_rng(7).integers(0, 200, (30, 40))


@pytest.fixture
def fold(starfold):
    np.save("sky.npy", PICTURE)
    return lambda *arguments: starfold("fold", "sky.npy", *arguments, "--engine", "reference")


def test_the_linear_fold_as_arrays(fold):
    result = fold("-o", "sky.NPZ", "--moduli", "3, 4, 5", "--no-gate")
    assert (result.status, result.err) == (0, "")
    assert "1,200 pixels -> 50 measurements" in result.out
    with np.load("sky.NPZ") as saved:
        assert (saved["width"], saved["height"], saved["gated"]) == (40, 30, False)
        assert saved["fold_4"][1, 2] == PICTURE[1::4, 2::4].sum()


@pytest.mark.parametrize(("options", "gate"), [((), Gate()), (("--threshold", 300), Gate(300))])
def test_a_small_picture_is_gated_at_the_smallest_moduli(fold, options, gate):
    assert fold("-o", "sky.sfm", *options).status == 0
    ((_, packet),) = read_recording(Path("sky.sfm"))
    assert (packet.geometry.moduli, packet.gate) == ((6, 7), Gate(gate.threshold, kind="row"))
    assert Path("sky.sfm").read_bytes() == bytes(reference.packet(PICTURE, packet.geometry, gate))


def test_several_pictures_make_a_recording(fold):
    assert fold("sky.npy", "sky.npy", "-o", "night.sfm").status == 0
    assert [packet.frame for _, packet in read_recording(Path("night.sfm"))] == [0, 1, 2]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (
            ("--moduli", "6,8"),
            "sky.npy: the moduli 6 and 8 are not coprime (both divide by 2); 6,7 would work",
        ),
        (("--moduli", "5,7"), "do not cover a 40x30 picture"),
        (("--gate-kind", "area"), "the area gate needs rows of at least 128 pixels, not 40"),
        (("--gate-kind", "row", "--no-gate"), "--gate-kind sets the gate, which --no-gate switches off"),
        (("absent.png",), "absent.png: cannot read it"),
    ],
)
def test_a_fault_leaves_the_old_output(fold, options, cause):
    Path("sky.sfm").write_text("old")
    result = fold(*options, "-o", "sky.sfm", "--overwrite")
    assert (result.status, result.err.count("\n"), Path("sky.sfm").read_text()) == (2, 1, "old")
    assert cause in result.err


@pytest.mark.parametrize("command", [("fold", "-o", "sky.sfm"), ("solve", "--fov", 10)])
def test_gateware_that_differs_is_status_1(fold, starfold, monkeypatch, command):
    def differ(*_):
        raise MismatchError("lane 0, row 1, column 2")

    monkeypatch.setattr("starfold.cli.inputs.fold_and_check", differ)
    result = starfold(*command, "sky.npy")
    assert (result.status, result.out) == (1, "")
    assert "lane 0, row 1, column 2" in result.err


@pytest.mark.parametrize(("options", "kind"), [((), "area"), (("--gate-kind", "Row"), "row")])
def test_a_picture_goes_through_the_area_gate_unless_told_and_both_files_say_so(fold, options, kind):
    np.save("sky.npy", np.tile(PICTURE, 4))
    assert fold("-o", "sky.sfm", *options).status == fold("-o", "sky.npz", *options).status == 0
    ((_, packet),) = read_recording(Path("sky.sfm"))
    assert packet.gate.kind == read_npz(Path("sky.npz")).gate_kind == kind
