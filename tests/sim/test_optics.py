import numpy as np
import pytest

from starfold import Camera, InputError, Lane, reference
from starfold.gating import Gate
from starfold.geometry import Geometry
from starfold.sim.engines.engine import fold_picture
from starfold.sim.optics import HOT_COUNTS, DigitalSensor, OpticalSensor, smeared_light
from starfold.sim.scenes import sky

MODULI = (40, 41)
DARK = np.zeros((200, 200))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def spot(x, y):
    return sky.Scene(Camera(200, 200, 5), np.eye(3), np.array([[x, y]]), np.array([1000.0]))


def centroid(image):
    return np.array([(image * axis).sum() for axis in np.indices(image.shape)[::-1]]) / image.sum()


@pytest.mark.parametrize("sensor", [OpticalSensor(), DigitalSensor()])
def test_a_perfect_sensor_equals_the_gateware_exactly(sensor, rng):
    picture = rng.integers(4096, size=(800, 800))
    packet = fold_picture(picture, Geometry(800, 800, (26, 31)), None, "gateware")
    folds = sensor.measure(picture.astype(float), (26, 31), rng).folds
    assert [fold.tolist() for fold in folds] == [fold.tolist() for fold in packet.folds]


def test_a_perfect_optical_sensor_takes_any_shape_and_number_of_folds(rng):
    picture = rng.integers(65_536, size=(17, 53))
    for p, fold in zip((3, 7, 20), OpticalSensor().measure(picture, (3, 7, 20), rng).folds, strict=True):
        assert (fold == reference.fold(picture, p)).all()


@pytest.mark.parametrize(
    ("sensor", "moduli", "mean", "variance"),
    [
        # At modulus 40, each sum gathers 25 pixels.
        (OpticalSensor(read_noise=3), MODULI, 0, 9),
        (DigitalSensor(read_noise=3), MODULI, 25 * 15, 25 * (9 + 1 / 12)),
        (OpticalSensor(background=4, shot_noise=True), MODULI, 100, 100),
        (DigitalSensor(background=4, shot_noise=True), MODULI, 100, 100),
        (OpticalSensor(background=4, shot_noise=True, split=True), MODULI, 100, 2 * 100),
        (OpticalSensor(background=4, shot_noise=True, split=True), (40, 41, 43), 100, 3 * 100),
        (OpticalSensor(read_noise=3, split=True), (40, 41, 43), 0, 3**2 * 9),
        (OpticalSensor(read_noise=6, step=10), MODULI, 0, 36 + 100 / 12),
    ],
)
def test_each_noise_enters_where_it_should(sensor, moduli, mean, variance, rng):
    sums = np.array([sensor.measure(DARK, moduli, rng).folds[0] for _ in range(6)])
    assert sums.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / sums.size))
    assert sums.var() == pytest.approx(variance, rel=0.06)


def test_each_tile_has_its_own_throughput_and_alignment(rng):
    light, sensor = sky.light(spot(100, 60)), OpticalSensor(throughput_error=0.1, alignment_px=0.7)
    folds = [sensor.measure(light, MODULI, rng).folds[0] for _ in range(300)]
    assert np.std([fold.sum() for fold in folds]) == pytest.approx(100, rel=0.15)
    places = np.array([centroid(fold) for fold in folds])
    assert places.mean(axis=0) == pytest.approx([20, 20], abs=0.15)
    assert places.std(axis=0) == pytest.approx([0.7, 0.7], rel=0.15)
    both = (
        OpticalSensor(throughput_error=0.1).measure(light + sky.light(spot(130, 110)), MODULI, rng).folds[0]
    )
    assert abs(both[20, 20] / both[30, 10] - 1) > 1e-3


@pytest.mark.parametrize(("kind", "elements"), [(OpticalSensor, 40**2), (DigitalSensor, 200**2)])
def test_hot_pixels_belong_to_the_detector(kind, elements, rng):
    fold = kind(hot_pixels=0.1).measure(DARK, MODULI, rng).folds[0]
    assert fold.sum() == pytest.approx(0.1 * elements * np.mean(HOT_COUNTS), rel=0.25)


def test_the_gate_takes_off_the_read_noise_and_keeps_the_star(rng):
    measurement = DigitalSensor(read_noise=5, gate=Gate()).measure(sky.light(spot(100, 140)), MODULI, rng)
    assert measurement.gated
    assert np.median(measurement.folds[0]) == 0
    assert measurement.folds[0][19:22, 19:22].sum() == pytest.approx(1000, rel=0.1)


@pytest.mark.parametrize("fault", [{"read_noise": -1}, {"hot_pixels": 2}, {"alignment_px": np.nan}])
def test_an_impossible_sensor_is_refused(fault):
    with pytest.raises(InputError, match=next(iter(fault))):
        OpticalSensor(**fault)


def test_smear_keeps_the_flux_and_the_centre_and_has_its_length(rng):
    view = spot(100.2, 60.7)
    sharp, trail = sky.light(view), smeared_light(view, 6, rng)
    assert (smeared_light(view, 0, rng) == sharp).all()
    assert trail.sum() == pytest.approx(1000, rel=1e-4)
    assert centroid(trail) == pytest.approx(view.xy[0], abs=0.01)
    y, x = np.indices(trail.shape)
    assert ((trail - sharp) * ((x - 100.2) ** 2 + (y - 60.7) ** 2)).sum() / 1000 == pytest.approx(3, rel=0.02)


def test_an_instrument_with_a_seed_keeps_its_tiles_and_hot_elements(rng):
    faults = {"background": 10.0, "throughput_error": 0.1, "alignment_px": 0.2, "hot_pixels": 0.01}
    one, again, other, loose, looser = (
        OpticalSensor(**faults, seed=seed).measure(DARK, MODULI, rng).folds[0]
        for seed in (1, 1, 2, None, None)
    )
    assert (one == again).all() and (one != other).any() and (loose != looser).any()


@pytest.mark.parametrize("drawn", [lambda scene: scene, sky.light], ids=["scene", "picture"])
def test_a_lane_turns_moves_and_dims_its_own_view(rng, drawn):
    sensor = OpticalSensor(lanes=[Lane(41, 0.5, -2, 1, 0.25)])
    first, second = sensor.measure(drawn(spot(179.5, 99.5)), MODULI, rng).folds
    assert centroid(first) == pytest.approx((19.5, 19.5)) and first.sum() == pytest.approx(1000)
    assert centroid(second) == pytest.approx((179.99 % 41, 98.9 % 41), abs=0.02)
    assert second.sum() == pytest.approx(250, rel=0.01)


def test_vignetting_takes_its_share_from_the_corners(rng):
    sensor = OpticalSensor(vignetting=0.2)
    light = [sensor.measure(spot(at, at), MODULI, rng).folds[0].sum() for at in (99.5, 49.5, 4.5)]
    assert light == pytest.approx([1000, 950, 819.5], abs=0.5)


def test_a_lane_at_another_modulus_is_refused(rng):
    with pytest.raises(InputError, match="a lane at modulus 31, but the moduli are 40,41"):
        OpticalSensor(lanes=[Lane(31)]).measure(DARK, MODULI, rng)
