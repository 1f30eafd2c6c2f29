"""``starfold onboard``, and ``--decoder onboard``."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from starfold.onboard import index
from starfold.sim.scenes import flight, frames
from starfold.sky import attitude


@pytest.fixture
def recording(starfold):
    """Writes the flight camera's file, and a recording of one sky twice."""
    Path("camera.toml").write_text("width = 1024\nheight = 768\nfov_deg = 14\n")
    frame = frames.flight_sky(np.random.default_rng(3), flight.CASES["still"]).fold()
    Path("sky.sfm").write_bytes(2 * frame.wire)
    return frame


def test_it_writes_the_library_and_says_what_that_needs(starfold, recording):
    run = starfold("onboard", "--camera", "camera.toml", "-o", "firmware/starfold")
    flash, ram = (
        int(re.search(rf"{name} +([\d,]+)", run.out)[1].replace(",", "")) for name in ("flash", "RAM")
    )
    assert run.status == 0 and "gated folds at moduli 61,64" in run.out
    assert 100_000 < flash <= 176_000 and 4 * 7817 < ram <= 96_000
    folder = Path("firmware/starfold")
    assert (folder / "starfold_index.bin").read_bytes() == index.build(
        recording.told, (61, 64), gated=True
    ).data
    listed = re.findall(r"(?<![/\w])\w+\.c\b", (folder / "CMakeLists.txt").read_text())
    assert sorted(listed) == sorted(path.name for path in folder.glob("*.c"))
    assert starfold("onboard", "--camera", "camera.toml", "-o", folder, "--moduli", "32,33").status == 0


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cmake"), reason="CMake is not installed")
def test_the_example_builds_with_cmake_and_solves_a_recording(starfold, recording):
    assert starfold("onboard", "--camera", "camera.toml", "-o", "out").status == 0
    subprocess.run(
        ["cmake", "-S", "out", "-B", "build", "-DCMAKE_C_FLAGS=-Wall -Wextra -Wpedantic -Werror"], check=True
    )
    subprocess.run(["cmake", "--build", "build"], check=True)
    lines = subprocess.check_output("build/starfold_example", input=Path("sky.sfm").read_bytes()).splitlines()
    truth = attitude.to_quaternion(recording.truth)
    assert [abs(np.dot(truth, np.array(line.split()[-4:], float))) for line in lines] == pytest.approx(
        [1, 1], abs=2e-7
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--camera none.toml -o out", "none.toml"),
        ("--camera camera.toml -o sky.sfm", "sky.sfm is not a folder"),
        ("--camera camera.toml -o out --moduli 26,31", "do not cover"),
        ("--camera camera.toml -o out --no-gate --threshold 5", "--threshold"),
        ("--camera camera.toml -o .", "CMakeLists.txt: it exists"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(starfold, recording, arguments, words):
    Path("CMakeLists.txt").write_text("mine")
    run = starfold("onboard", *arguments.split())
    assert run.status == 2 and words in run.err
    assert len(list(Path().iterdir())) == 3 and Path("CMakeLists.txt").read_text() == "mine"


def test_solve_runs_the_c_decoder(starfold, recording):
    options = "--camera camera.toml --decoder onboard --json --track --plot sky.png --wcs sky.wcs"
    run = starfold("solve", "sky.sfm", *options.split())
    assert run.status == 0 and len(run.records) == 2
    for record in run.records:
        matrix = attitude.from_pointing(record["ra_deg"], record["dec_deg"], record["roll_deg"])
        assert recording.is_right(matrix) and 0 < record["sigma_arcsec"][0] < 2
        stars = record["stars"]
        vectors = attitude.unit_vectors([s["ra_deg"] for s in stars], [s["dec_deg"] for s in stars])
        misses = recording.told.project(vectors @ recording.truth.T) - [(s["x"], s["y"]) for s in stars]
        assert np.median(abs(misses)) < 0.05


def test_solve_gives_the_c_decoders_reason(starfold, recording):
    run = starfold("solve", "sky.sfm", "--fov", 14, "--decoder", "onboard", "--json", "--time-limit", 0.001)
    assert run.status == 1 and run.records[0]["reason_code"] == "time_limit"


def test_solve_refuses_a_dark_frame_for_it(starfold, recording):
    run = starfold("solve", "sky.sfm", "--fov", 14, "--decoder", "onboard", "--dark", "sky.sfm")
    assert run.status == 2 and "--dark" in run.err
