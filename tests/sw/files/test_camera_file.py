from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from starfold import Camera, InputError, Lane
from starfold.files.camera_file import read_camera, write_camera

CAMERA = Camera(1024, 768, 11.4225, psf_sigma=0.7, zero_point=1.35e6, distortion=-0.002)
FULL = replace(
    CAMERA,
    exposure_s=0.1,
    readout_s=0.03,
    axis_x_px=18.0,
    axis_y_px=-12.0,
    aspect=1.002,
    distortion2=0.001,
    tangential_x=0.0002,
    tangential_y=-0.0003,
)
OPTICAL = replace(CAMERA, lanes=(Lane(32), Lane(33, 0.75, -2.0, 0.03, 0.4)))
SAMPLE = Path(__file__).parents[1] / "samples" / "v1.toml"
TEXT = SAMPLE.read_text() + "# Caméra du toit\n"
LANES = SAMPLE.with_name("v3.toml").read_text()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "camera.toml"


def test_version_1_still_reads():
    assert read_camera(SAMPLE) == CAMERA


def test_version_2_still_reads():
    assert read_camera(SAMPLE.with_name("v2.toml")) == FULL


@pytest.mark.parametrize(("camera", "sample"), [(CAMERA, "v1.toml"), (FULL, "v2.toml"), (OPTICAL, "v3.toml")])
def test_the_current_version_is_written(path, camera, sample):
    write_camera(path, camera)
    keys = SAMPLE.with_name(sample).read_text().splitlines()[2:]
    assert path.read_text().splitlines()[1:] == ["version = 3", *keys]


@pytest.mark.parametrize("camera", [CAMERA, FULL, Camera(np.int64(8), 9, np.float64(1 / 3))])
def test_what_is_written_reads_back(path, camera):
    write_camera(path, camera)
    assert read_camera(path) == camera


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "cp1252", "mac-roman"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_what_notepad_and_powershell_save_reads_the_same(path, encoding, newline):
    mark = "\ufeff" * encoding.startswith("utf")
    path.write_bytes((mark + TEXT).replace("\n", newline).encode(encoding))
    assert read_camera(path) == CAMERA


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-32"])
def test_a_rare_encoding_is_refused_with_those_that_are_read(path, encoding):
    path.write_bytes(TEXT.encode(encoding))
    with pytest.raises(InputError, match="text in UTF-8, or in UTF-16 with a byte-order mark"):
        read_camera(path)


@pytest.mark.parametrize(
    "text",
    [
        TEXT.upper(),
        TEXT.title(),
        "[Camera]\n" + TEXT,
        TEXT.replace("version = 1\n", ""),
        TEXT.replace("1024", "1024.0").replace("11.4225", '"11.4225"'),
        TEXT.replace("version = 1", "version = 1  # K: <none>, as in {mtx: 0}"),
    ],
)
def test_other_ways_of_typing_read_the_same(path, text):
    path.write_text(text, encoding="utf-8")
    assert read_camera(path) == CAMERA


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("psf_sigma", "psf_sgima", "unknown key 'psf_sgima'; did you mean psf_sigma"),
        ("fov_deg", "fov", "unknown key 'fov'; did you mean fov_deg"),
        ("distortion", "k1", "unknown key 'k1'; the keys are version, width"),
        ("height = 768\n", "", "height is missing"),
        ("768", "768.5", "height must be a whole number of pixels, not 768.5"),
        ("11.4225", "-3", "fov_deg must be a number between 0 and 180, not -3"),
        ("11.4225", "nan", "fov_deg must be a number"),
        ("11.4225", "true", "fov_deg must be a number"),
        ("11.4225", '"wide"', "fov_deg must be a number .* not 'wide'"),
        ("11.4225", "11,4225", "line 5, 'fov_deg = 11,4225', is not of the form"),
        ("height = 768", "height = 768\nHEIGHT = 600", "height is given twice"),
        ("height = 768", "height = 768\nheight = 600", "line 5, 'height = 600', repeats a key"),
        ("-0.002", "−0.002", r"line 8, 'distortion = \\u22120.002', is not of the form"),
        (TEXT, "width: 1024\nheight: 768", "neither a camera file, with lines such as fov_deg = 11.4"),
        ("version = 1", "version = 4", "reads only versions 1 to 3"),
        (TEXT, "", "empty"),
        (TEXT, "\x89PNG\0\0", "not a camera file"),
    ],
)
def test_a_fault_is_named(path, old, new, cause):
    path.write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=f"camera.toml: .*{cause}"):
        read_camera(path)


@pytest.mark.parametrize(
    "text",
    [
        LANES,
        LANES.upper(),
        LANES.replace("= 33", '= "33"').replace("= 32", "= 32.0"),
        LANES.replace("psf_sigma = 0.7", "") + "psf_sigma = 0.7",
        LANES.replace("version = 3", "[camera]").replace("[[lane]]", "[[camera.lane]]"),
        LANES.replace("[[lane]]", "[[Lane]]", 1),
    ],
)
def test_version_3_reads_with_its_lanes_as_people_type_them(path, text):
    path.write_text(text)
    assert read_camera(path) == OPTICAL


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LANES.replace("turn_deg", "turn"), r"unknown key 'turn' in a \[\[lane]]; did you mean turn_deg"),
        (LANES.replace("modulus = 33", ""), r"the key modulus is missing in a \[\[lane]]"),
        (LANES.replace("[[lane]]", "[lane]"), r"repeats a heading, as only \[\[lane]] may"),
        (LANES.replace("[[lane]]", "[[lanes]]"), "did you mean lane"),
        (LANES.replace("= 33", "= 32"), "lane 32 is described twice"),
        (LANES.replace("0.4", "true"), "gain of lane 33"),
        (LANES + "psf_sigma = 1", "psf_sigma is given twice"),
        (TEXT + "lane = 33", r"each lane needs the heading \[\[lane]]"),
        (TEXT + "gain = 2", r"the key gain needs the heading \[\[lane]]"),
    ],
)
def test_a_mistake_in_a_lane_is_named(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        read_camera(path)
