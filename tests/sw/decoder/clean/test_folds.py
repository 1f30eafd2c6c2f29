import numpy as np
import pytest

from starfold import Measurement, reference
from starfold.decoder.clean.blemishes import ORDINARY
from starfold.decoder.clean.folds import MARGIN, bucket, clean, split, summits

WIDTH, HEIGHT, MODULI, NOISE = 300, 200, (26, 31), 10
Y, X = np.mgrid[:HEIGHT, :WIDTH]
STAR = 500 * np.exp(-((X - 100) ** 2 + (Y - 70) ** 2) / 2)


def measure(picture, gated=False, noise=NOISE):
    rng = np.random.default_rng(1)
    folds = [reference.fold(picture, p) + rng.normal(0, noise, (p, p)) for p in MODULI]
    return Measurement.from_folds(folds, width=WIDTH, height=HEIGHT, gated=gated)


@pytest.mark.parametrize(
    "fault",
    [
        pytest.param(100 + 0.3 * X + 0.2 * Y, id="glow"),
        pytest.param(np.random.default_rng(2).normal(0, 10, (HEIGHT, 1)) + 0 * X, id="banding"),
        pytest.param(4000.0 * ((X == 40) & (Y == 30)), id="hot pixel"),
        pytest.param(4000.0 * (np.hypot(X - 217, Y - 134) < 5), id="saturated disc"),
    ],
)
def test_a_linear_fold_loses_a_fault_and_keeps_its_star(fault):
    folds, fair = clean(measure(STAR + fault), ORDINARY), measure(STAR)
    assert not folds.sparse
    for lane in range(len(MODULI)):
        assert abs(split(folds, folds.sums)[lane] - fair.folds[lane]).max() < STAR.max() / 5
        assert folds.sums[bucket(folds.places, lane, 100, 70)] == pytest.approx(500, abs=4 * NOISE)


@pytest.mark.parametrize("gated", [True, False])
def test_sparse_folds_are_left_as_they_are(gated):
    measurement = measure(np.rint(STAR) + 4000 * ((X == 40) & (Y == 30)), gated, noise=0)
    folds = clean(measurement, ORDINARY)
    assert folds.sparse
    assert all(map(np.array_equal, split(folds, folds.sums), measurement.folds))


def test_a_flat_picture_is_blank():
    assert clean(measure(np.full((HEIGHT, WIDTH), 64.0), noise=0), ORDINARY).faint == 0


@pytest.mark.parametrize("moduli", [(2, 3, 5, 11), (7, 43), (61, 64), (151, 2)])
def test_a_pixels_bucket_is_its_place_modulo_each_modulus(moduli):
    given = [np.random.default_rng(p).integers(0, 1 << 24, (p, p)).T for p in moduli]
    folds = clean(Measurement.from_folds(given, width=WIDTH, height=HEIGHT, gated=True), ORDINARY)
    for lane, (fold, p) in enumerate(zip(given, moduli, strict=True)):
        for x, y in ((0, 0), (-MARGIN, 7), (WIDTH + MARGIN, -1), (123, HEIGHT + MARGIN)):
            assert folds.sums[bucket(folds.places, lane, x, y)] == fold[y % p, x % p]


def test_a_summit_is_found_across_the_seam_and_a_level_one_only_once():
    picture = (
        9.0 * ((X == 0) & (Y == 25)) + 5.0 * ((X == 25) & (Y == 0)) + 3.0 * ((abs(X - 9.5) < 1) & (Y == 7))
    )
    folds = clean(measure(picture, gated=True, noise=0), ORDINARY)
    assert summits(folds.sums, folds.places, 0, 26, 0.0).tolist() == [[9, 7], [0, 25]]


def test_the_mostly_empty_folds_of_optics_are_not_peeled():
    folds = [reference.fold(np.random.default_rng(p).poisson(STAR), p) for p in MODULI]
    assert not clean(Measurement.from_folds(folds, width=WIDTH, height=HEIGHT), ORDINARY).sparse
