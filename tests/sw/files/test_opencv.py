import json

import cv2
import numpy as np
import pytest
import yaml

from starfold import InputError, camera_from_opencv, read_camera

SIZE = {"width": 1280, "height": 960}
MATRIX = np.array([[1502.5, 0, 655.25], [0, 1498.0, 470.5], [0, 0, 1]])
TERMS = np.array([-0.21, 0.09, 1.1e-3, -7e-4, 0.0])
CAMERA = camera_from_opencv(MATRIX, TERMS, **SIZE)
ROS = f"""image_width: 1280
image_height: 960
camera_name: cam0  # 2 of 3
camera_matrix:
  rows: 3
  cols: 3
  data: {MATRIX.ravel().tolist()}
distortion_model: plumb_bob
distortion_coefficients:
  data: {TERMS.tolist()}
  rows: 1
  cols: 5
rectification_matrix:
  data: [1, 0, 0, 0, 1, 0, 0, 0, 1]
"""


def worst_miss_px(camera, terms):
    pixels = np.stack(np.meshgrid(np.linspace(0, 1279, 30), np.linspace(0, 959, 30)), axis=-1).reshape(-1, 2)
    vectors = camera.unproject(pixels)
    theirs = cv2.projectPoints(vectors, cv2.Rodrigues(camera.tilt)[0], np.zeros(3), MATRIX, np.array(terms))[
        0
    ]
    return np.linalg.norm(theirs[:, 0] - camera.project(vectors), axis=1).max()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("terms", [TERMS, TERMS[:4], [0.0] * 5, [0.1, -0.05, -0.004, 0.003, *[0.0] * 10]])
def test_the_projection_is_opencvs(terms):
    assert worst_miss_px(camera_from_opencv(MATRIX, terms, **SIZE), terms) < 1e-6


@pytest.mark.parametrize("terms", [[0.1, -0.5, 0.001, 0.002, 0.9], [0.5, 0.1, 0.001, 0, 0.2, 0.7, 0.3, 0.02]])
def test_more_radial_terms_are_followed_as_closely_as_the_warning_says(terms):
    with pytest.warns(UserWarning, match="to within") as caught:
        camera = camera_from_opencv(MATRIX, terms, **SIZE)
    promised_px = float(str(caught[0].message).split("within ")[1].split()[0])
    assert worst_miss_px(camera, terms) <= 1.1 * promised_px < 0.5


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
def test_a_file_that_opencv_saves_is_a_camera_file(tmp_path, suffix):
    path = tmp_path / f"lens.{suffix}"
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    storage.write("calibration_time", "Mon 3 Mar 12:00:01 2025")
    for key, value in {
        "board_width": 9,
        "square_size": 25.0,
        "image_width": 1280,
        "image_height": 960,
    }.items():
        storage.write(key, value)
    storage.writeComment("flags: +fix_k3")
    storage.write("fisheye_model", 0)
    storage.write("camera_matrix", MATRIX)
    storage.write("distortion_coefficients", TERMS[:, None])
    storage.write("avg_reprojection_error", 0.3)
    storage.release()
    assert read_camera(path) == CAMERA


@pytest.mark.parametrize(
    "text",
    [
        ROS,
        # OpenCV 2, then 3 and 4.
        *(
            start + ROS.replace("camera_matrix:", "camera_matrix: !!opencv-matrix")
            for start in ("%YAML:1.0\n", "%YAML:1.0\n---\n")
        ),
        # What `ros2 topic echo` prints.
        f"roi:\n  width: 0\n  height: 0\nheight: 960\nwidth: 1280\nd: {TERMS.tolist()}\n"
        f"k: {MATRIX.ravel().tolist()}\n---\nheight: 9",
        yaml.dump({"left": {"mtx": MATRIX.tolist(), "dist": TERMS.tolist(), "image_size": (1280, 960)}}),
        json.dumps({"K": MATRIX.tolist(), "D": TERMS.tolist(), "size": SIZE}, indent="\t", sort_keys=True),
        json.dumps({"mtx": MATRIX.tolist(), "dist": [TERMS.tolist()], "image_size": [1280, 960]}),
        "K:\n"
        + "".join(f"- {x}\n" for x in MATRIX.flat)
        + f"D: {TERMS.tolist()}\nwidth: 1280\nheight: 960\n",
    ],
)
def test_so_is_one_from_ros_or_a_script(tmp_path, text):
    (tmp_path / "lens").write_text(text)
    assert read_camera(tmp_path / "lens") == CAMERA


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("plumb_bob", "equidistant", "fisheye"),
        ("image_width: 1280", "", "add image_width"),
        ("distortion_coefficients", "other", "lacks distortion_coefficients"),
        ("1502.5, 0.0,", "1502.5,", "camera matrix must be"),
        ("1502.5, 0.0,", "1502.5, 3.0,", "skew"),
        ("-0.21", "−0.21", "distortion_coefficients must hold plain numbers"),
        ("rows: 3", "rows: [3", "not valid YAML.* line 5"),
        (ROS, '{"K": [1, 2', "not valid YAML, XML or JSON"),
        (ROS, "<opencv_storage><K>", "not valid YAML, XML or JSON"),
        (ROS, yaml.dump(dict.fromkeys(("left", "right"), yaml.safe_load(ROS))), "one camera's"),
        ("-0.0007, 0.0]", "]", "not these 3"),
        ("-0.0007, 0.0]", "0, 90]", "CALIB_FIX_K3"),
    ],
)
def test_a_fault_is_named(tmp_path, old, new, cause):
    (tmp_path / "lens.yaml").write_text(ROS.replace(old, new))
    with pytest.raises(InputError, match=f"lens.yaml: .*{cause}"):
        read_camera(tmp_path / "lens.yaml")
