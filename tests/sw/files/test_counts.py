import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from starfold import InputError
from starfold.files.counts import to_counts


@pytest.fixture
def sky():
    """Noise of 5 on a bias of 100, and forty stars of 3×3 pixels, in whole counts."""
    rng = np.random.default_rng(1)
    picture = rng.normal(100, 5, (600, 500))
    for flux in np.geomspace(200, 30_000, 40):
        y, x = rng.integers(5, 490, 2)
        picture[y : y + 3, x : x + 3] += flux
    return np.rint(picture)


@pytest.mark.parametrize("dtype", ["u2", ">u2", "i2", "i4", "u8", "f4", ">f8"])
def test_whole_counts_that_fit_are_kept(sky, dtype):
    counts, gain = to_counts(sky.astype(dtype))
    assert (counts.dtype, gain) == (np.uint16, 1)
    assert np.array_equal(counts, sky)


@pytest.mark.parametrize("dtype", ["u1", "u2", "i8", "f4"])
def test_the_depth_follows_the_values(sky, dtype):
    counts, _ = to_counts(sky.clip(0, 255).astype(dtype))
    assert counts.dtype == np.uint8
    assert np.array_equal(counts, sky.clip(0, 255))


@pytest.mark.parametrize("full_scale", [255, 65_535])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_share_of_full_scale_gets_its_counts_back(sky, full_scale, dtype):
    sky = sky.clip(0, full_scale)
    counts, gain = to_counts((sky / full_scale).astype(dtype))
    assert gain == full_scale
    assert np.array_equal(counts, sky)


def test_negative_counts_are_shifted_and_not_scaled(sky):
    counts, gain = to_counts((sky - 2000).astype(np.int16))
    assert gain == 1
    assert np.array_equal(counts, sky - sky.min())


def test_a_lone_bright_star_is_not_clipped_if_it_fits():
    picture = np.rint(np.random.default_rng(1).normal(0, 5, (200, 200)))
    picture[50, 50] = 60_000
    assert np.array_equal(to_counts(picture)[0], picture - picture.min())


def test_calibrated_counts_are_rounded(sky):
    counts, gain = to_counts(sky + 0.3)
    assert gain == 1
    assert np.array_equal(counts, sky)


@pytest.mark.parametrize(("scale", "offset"), [(1e-17, 0), (1e-4, -3), (1e4, 0), (1e30, 0), (1e-7, 1)])
def test_other_units_fill_the_range(sky, scale, offset):
    counts, gain = to_counts(sky * scale + offset)
    assert counts.max() == 65_535
    assert np.abs(counts - counts.min() - (sky - sky.min()) * scale * gain).max() <= 1


@pytest.mark.parametrize("missing", [np.nan, np.inf, -np.inf, -1e30])
def test_missing_pixels_take_the_median(sky, missing):
    sky[:, :20] = missing
    counts, _ = to_counts(sky)
    assert np.array_equal(counts, np.where(np.arange(500) < 20, 100, sky))


def test_a_wild_pixel_saturates_and_leaves_the_stars(sky):
    sky[0, 0] = 1e30
    counts, gain = to_counts(sky)
    assert counts[0, 0] == 65_535
    assert (np.sort(sky, axis=None)[-100] - 100) * gain >= 128


@pytest.mark.parametrize(("channels", "axis"), [(1, 0), (1, 2), (2, 2), (3, 0), (3, 2), (4, 0), (4, 2)])
def test_colour_is_the_mean_and_alpha_is_dropped(sky, channels, axis):
    planes = [sky - 7, sky, sky + 7, 0 * sky][:channels] if channels > 2 else [sky, 0 * sky][:channels]
    assert np.array_equal(to_counts(np.stack(planes, axis).astype(np.uint16))[0], sky)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (np.zeros(9), "not one grey or colour picture"),
        (np.zeros((7, 20, 20)), "not one grey or colour picture"),
        (np.zeros((0, 20)), "empty"),
        (np.zeros((20, 20), complex), "integers or floats"),
        (np.full((20, 20), np.nan), "nothing but NaN"),
    ],
)
def test_what_is_no_picture_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        to_counts(values)


@pytest.mark.filterwarnings("error")
@given(arrays.arrays(st.sampled_from(["f2", "f4", "f8", "i8", "u4", "i1"]), (12, 13)))
def test_any_numbers_give_counts_in_the_same_order(values):
    finite = np.isfinite(values)
    if not finite.any():
        return
    counts, gain = to_counts(values)
    assert 0 < gain < np.inf
    upper = finite & (values >= np.quantile(values[finite], 0.5, method="lower"))
    assert (np.diff(counts[upper][np.argsort(values[upper])].astype(int)) >= 0).all()
