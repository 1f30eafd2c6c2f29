import io
import zipfile
from pathlib import Path

import numpy as np
import pytest

from starfold import InputError, Measurement
from starfold.files.npz import read_npz, write_npz
from starfold.support.seals import Kind, is_sealed

FOLDS = {"fold_4": np.arange(16).reshape(4, 4), "fold_5": np.arange(25).reshape(5, 5) - 0.5}
LEAST = {"width": 20, "height": 3, **FOLDS}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "folds.NPZ"


def save(path, **keys):
    with path.open("wb") as file:
        np.savez_compressed(file, **{key: value for key, value in keys.items() if value is not None})


@pytest.mark.parametrize(
    "extra", [{}, {"width": 20.0, "height": [3]}, {"notes": np.array([{}]), "fold_4_noise": 1.0}]
)
def test_width_height_and_folds_are_enough(path, extra):
    save(path, **LEAST | extra)
    measurement = read_npz(path)
    assert (measurement.width, measurement.height, measurement.gated) == (20, 3, False)
    assert all(map(np.array_equal, measurement.folds, FOLDS.values()))


def test_what_is_written_is_plain_numpy(path):
    write_npz(path, Measurement.from_folds(FOLDS.values(), width=20, height=3, gated=True))
    with np.load(path) as saved:
        assert all(np.array_equal(saved[key], value) for key, value in LEAST.items())
    assert read_npz(path).gated


def test_version_1_still_reads():
    measurement = read_npz(Path(__file__).parents[1] / "samples" / "v1.npz")
    assert (measurement.width, measurement.height, measurement.moduli) == (6, 4, (2, 3))
    assert measurement.folds[0].tolist() == [[384, 432], [672, 720]]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"width": None}, "lacks width"),
        ({"fold_4": None, "fold_5": None}, "lacks fold_<p>"),
        ({"fold_5": None}, "needs 2 to 16 moduli"),
        ({"width": 20.5}, "width must be a whole number"),
        ({"width": np.nan}, "width must be a whole number"),
        ({"width": "20"}, "width must hold integers or floats"),
        ({"height": [3, 4]}, "height must be one number"),
        ({"width": 10**9}, "beyond the limits"),
        ({"width": 21}, "do not cover"),
        ({"fold_6": np.zeros((6, 6))}, "not coprime"),
        ({"fold_4": np.zeros((5, 5))}, r"fold_4 must have the shape \(4, 4\)"),
        ({"fold_4": np.full((4, 4), np.nan)}, "NaN"),
        ({"fold_4": np.full((4, 4), None)}, "not object"),
        ({"version": 2}, "upgrade starfold"),
    ],
)
def test_a_fault_is_named(path, change, cause):
    save(path, **LEAST | change)
    with pytest.raises(InputError, match=f"folds.NPZ: .*{cause}"):
        read_npz(path)


@pytest.mark.parametrize(
    ("key", "cause"), [("fold_7", "must have the shape"), ("fold_99991", "beyond the limit")]
)
def test_a_huge_array_is_refused_from_its_header(path, key, cause):
    save(path, **LEAST)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (99_991,) * 2}
    )
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr(f"{key}.npy", header.getvalue())
    with pytest.raises(InputError, match=cause):
        read_npz(path)


def test_damage_to_any_byte_is_refused_or_harmless(path):
    write_npz(path, Measurement.from_folds(FOLDS.values(), width=20, height=3, gated=True))
    data = path.read_bytes()
    for index in range(len(data)):
        path.write_bytes(data[:index] + bytes([data[index] ^ 4]) + data[index + 1 :])
        try:
            measurement = read_npz(path)
        except InputError:
            continue
        assert (measurement.width, measurement.height, measurement.moduli) == (20, 3, (4, 5))
        assert all(map(np.array_equal, measurement.folds, FOLDS.values()))


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_packing_that_could_expand_without_limit_is_refused(path, method):
    with zipfile.ZipFile(path, "w", method) as archive:
        for key, value in LEAST.items():
            with archive.open(f"{key}.npy", "w") as file:
                np.save(file, value)
    with pytest.raises(InputError, match="width is not packed as NumPy packs it"):
        read_npz(path)


def test_only_what_starfold_wrote_is_sealed(path):
    save(path, **LEAST)
    assert not is_sealed(path, Kind.FOLD)
    write_npz(path, read_npz(path))
    assert is_sealed(path, Kind.FOLD) and np.load(path)["width"] == 20
