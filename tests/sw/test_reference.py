import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from starfold import reference
from starfold.errors import InputError
from starfold.gating import Gate
from starfold.geometry import Geometry, smallest_moduli
from starfold.packet import Packet

sides = st.integers(1, 40)


def random_picture(width, height, bits=16):
    return np.random.default_rng(width * 100 + height).integers(
        1 << bits, size=(height, width), dtype=np.uint16
    )


def night(sigma=10, level=500, shape=(200, 320)):
    return np.rint(np.random.default_rng(1).normal(level, sigma, shape)).astype(np.uint16)


def test_a_fold_worked_by_hand():
    picture = np.arange(15).reshape(3, 5)
    assert reference.fold(picture, 2).tolist() == [
        [0 + 2 + 4 + 10 + 12 + 14, 1 + 3 + 11 + 13],
        [5 + 7 + 9, 6 + 8],
    ]


@given(sides, sides, st.integers(2, 45))
def test_each_pixel_goes_to_its_position_modulo_p(width, height, modulus):
    picture, expected = random_picture(width, height), np.zeros((modulus, modulus), int)
    for (y, x), value in np.ndenumerate(picture):
        expected[y % modulus, x % modulus] += value
    assert np.array_equal(reference.fold(picture, modulus), expected)


def test_a_fold_neither_overflows_nor_rounds():
    assert (reference.fold(np.full((600, 600), 65_535, np.uint16), 2) == 65_535 * 300**2).all()
    assert (reference.fold(np.full((2, 6), 0.25, np.float32), 2) == 0.75).all()


@pytest.mark.parametrize(
    "geometry",
    [
        Geometry(800, 800, (26, 31)),
        Geometry(29, 7, (2, 3, 5)),
        Geometry(1, 11, (4, 3)),
        Geometry(3, 2, (7, 5)),
    ],
    ids=str,
)
def test_the_matrix_is_the_linear_fold(geometry):
    picture, matrix = random_picture(geometry.width, geometry.height, 12), reference.matrix(geometry)
    folds = reference.packet(picture, geometry).folds
    assert matrix.shape == (geometry.measurements, geometry.pixels)
    assert np.array_equal(matrix @ picture.ravel(), np.concatenate([fold.ravel() for fold in folds]))
    assert matrix.nnz == len(geometry.moduli) * geometry.pixels


@given(st.integers(16, 30), st.integers(1, 6), st.integers(1, 200))
def test_the_gate_is_its_definition_pixel_by_pixel(width, height, threshold):
    picture = random_picture(width, height, 8)
    stream = dict(enumerate(picture.ravel().tolist()))

    def above(n):
        means = [sum(stream.get(n + side * far, 0) for far in range(9, 17)) // 8 for side in (-1, 1)]
        return max(stream.get(n, 0) - max(means), 0)

    def votes(n):
        return sum(
            above(n + down * width + across) > threshold for down in (-1, 0, 1) for across in (-1, 0, 1)
        )

    assert reference.gate(picture, 8, threshold).ravel().tolist() == [
        above(n) * (votes(n) >= 2) for n in stream
    ]


@pytest.mark.parametrize("sigma", [3, 10, 100])
def test_the_gate_finds_a_threshold_of_three_or_four_sigma(sigma):
    found = reference.thresholds(reference.excess(night(sigma)), 12)
    assert 2.5 * sigma < np.median(found[30:]) < 4.5 * sigma


def test_the_gate_keeps_a_star_and_removes_noise_a_hot_pixel_and_an_edge():
    picture = night()
    picture[100:102, 50:52] += 400
    picture[120, 200] = 4095
    picture[150:, 160:] += 2000
    kept = reference.gate(picture, 12)
    assert np.allclose(kept[100:102, 50:52], 400, atol=35)
    assert kept[120, 200] == 0
    assert kept.max() == kept[100:102, 50:52].max()
    assert np.count_nonzero(kept) < picture.size / 1000


def test_the_gate_leaves_the_picture_alone_and_takes_any_integer_type():
    picture = night(level=100, shape=(40, 50))
    picture[30, 20:23] = 255
    kept = [reference.gate(picture.astype(kind), 8) for kind in ("u1", "<u2", ">u2", "u4", "i4", "i8", "u8")]
    assert kept[0].any() and all(np.array_equal(kept[0], other) for other in kept)
    reference.gate(copy := picture.astype(np.int32), 8)
    assert np.array_equal(copy, picture)


@given(st.integers(16, 40), sides, st.sampled_from([None, Gate(kind="row"), Gate(900, kind="row")]))
def test_a_packet_carries_the_folds_of_what_the_gate_keeps(width, height, gate):
    geometry, picture = (
        Geometry(width, height, smallest_moduli(width, height), 16),
        random_picture(width, height),
    )
    packet = Packet.parse(bytes(reference.packet(picture, geometry, gate, frame=7)))
    kept = reference.gate(picture, 16, gate.threshold) if gate else picture
    assert (packet.geometry, packet.gate, packet.frame, packet.faults) == (geometry, gate, 7, 0)
    for modulus, fold in zip(geometry.moduli, packet.folds, strict=True):
        assert np.array_equal(fold, reference.fold(kept, modulus))


@pytest.mark.parametrize(
    ("width", "gate", "cause"),
    [(15, Gate(), "at least 16"), (16, Gate(0), "1 to 255"), (16, Gate(256), "1 to 255")],
)
def test_a_gate_that_cannot_work_is_refused(width, gate, cause):
    with pytest.raises(InputError, match=cause):
        reference.packet(random_picture(width, 4, 8), Geometry(width, 4, (4, 5), 8), gate)
