import math
from datetime import UTC, datetime

import numpy as np
import pytest
from astropy.io import fits

from starfold import InputError
from starfold.files.pictures import read_picture, read_pictures

GREY = np.arange(1000, 7000, dtype=np.uint16).reshape(60, 100)
#: A lens of 10 mm and pixels of 20 µm.
SCALE_DEG = math.degrees(0.002)
FOV_DEG = 2 * math.degrees(math.atan(0.1))
SKY_AXES = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}
USUAL = SKY_AXES | {"CD1_1": -0.01, "CD2_2": 0.01}


@pytest.fixture
def read(tmp_path):
    def read(cards, values=GREY, **options):
        fits.writeto(tmp_path / "sky.fits", values, fits.Header(list(cards.items())))
        return read_picture(tmp_path / "sky.fits", **options)

    return read


@pytest.mark.parametrize(
    "cards",
    [
        {"FOCALLEN": 10, "XPIXSZ": 20.0, "XBINNING": 2},
        {"FOCALLEN": "10", "PIXSIZE1": 10.0, "XBINNING": 2},
        {"PIXSCALE": SCALE_DEG * 3600},
        {"SECPIX": SCALE_DEG * 3600},
        {"FOV": FOV_DEG},
        {**SKY_AXES, "CD1_1": -0.6 * SCALE_DEG, "CD2_1": 0.8 * SCALE_DEG, "FOCALLEN": 99, "XPIXSZ": 20},
        {**SKY_AXES, "CDELT1": -SCALE_DEG},
        {"CTYPE1": "RA---ZPX", "CDELT1": -SCALE_DEG, "CUNIT1": "Degrees", "A_ORDER": 3},
        {**SKY_AXES, "CDELT1": SCALE_DEG * 3600, "CUNIT1": "arcsec"},
        {**SKY_AXES, "CDELT1": 1.0, "CDELT2": 1.0, "PC1_1": 0.6 * SCALE_DEG, "PC2_1": 0.8 * SCALE_DEG},
        {**SKY_AXES, "PC1_1": 0.6 * SCALE_DEG, "PC2_1": 0.8 * SCALE_DEG},
        {"CTYPE1": "PIXEL", "CDELT1": 1.0, "CTYPE1A": "RA---TAN", "CD1_1A": SCALE_DEG},
        {"CTYPE1K": "GLON-TAN", "CDELT1K": SCALE_DEG * 60, "CUNIT1K": "arcmin"},
        {"CDELT1": 1.0, "CTYPE1": "PIXEL", "FOCALLEN": 10, "XPIXSZ": 20},
    ],
)
def test_the_field_of_view_comes_from_the_header(read, cards):
    assert read(cards).details.fields[0].fov_deg == pytest.approx(FOV_DEG)


@pytest.mark.parametrize(
    "cards",
    [
        {},
        {"FOCALLEN": 0, "XPIXSZ": 20},
        {"FOCALLEN": 10},
        {"FOV": "wide"},
        {"CDELT1": 1},
        {"SCALE": True},
        SKY_AXES,
        {**SKY_AXES, "CDELT1": 0.01, "CUNIT1": "mm"},
        {**SKY_AXES, "CD1_1": 0.0, "CD2_2": "none"},
    ],
)
def test_a_header_that_does_not_say_gives_no_field_of_view(read, cards):
    assert read(cards).details.fields == ()


def test_scales_that_conflict_are_all_kept_and_those_that_agree_count_once(read):
    cards = {"SCALE": SCALE_DEG * 1800, "FOCALLEN": 10, "XPIXSZ": 20, "PIXSIZE1": 20.1}
    fields = read(cards).details.fields
    assert [field.source for field in fields] == ["FOCALLEN with XPIXSZ", "SCALE"]
    assert [field.fov_deg for field in fields] == pytest.approx([FOV_DEG, FOV_DEG / 2], rel=0.01)


def test_a_thumbnail_lends_its_date_but_not_its_scale(tmp_path):
    cards = {**SKY_AXES, "CDELT1": -1.0, "CDELT2": 1.0, "DATE-OBS": "2020-02-03"}
    thumbnail = fits.PrimaryHDU(GREY[::2, ::2], fits.Header(cards))
    fits.HDUList([thumbnail, fits.ImageHDU(GREY), fits.ImageHDU(GREY * 0)]).writeto(tmp_path / "sky.fits")
    picture = read_picture(tmp_path / "sky.fits")
    assert np.array_equal(picture.counts, GREY)
    assert (picture.details.fields, picture.details.date.day) == ((), 3)


def test_an_extension_inherits_from_the_primary_header(tmp_path):
    primary = fits.PrimaryHDU(header=fits.Header({"FOCALLEN": 10, "XPIXSZ": 20, "DATE-OBS": "2020-02-03"}))
    fits.HDUList([primary, fits.CompImageHDU(GREY)]).writeto(tmp_path / "sky.fits.fz")
    picture = read_picture(tmp_path / "sky.fits.fz")
    assert picture.details.fields[0].fov_deg == pytest.approx(FOV_DEG)
    assert picture.details.date == datetime(2020, 2, 3, tzinfo=UTC)


@pytest.mark.parametrize(
    ("cards", "flip", "flipped"),
    [
        ({}, None, False),
        ({}, True, True),
        ({"ROWORDER": "TOP-DOWN"}, None, False),
        ({"ROWORDER": "BOTTOM-UP"}, None, True),
        ({"ROWORDER": "BOTTOM-UP"}, True, False),
        ({"ROWORDER": "BOTTOM-UP"}, False, False),
        (USUAL, None, True),
        (USUAL, True, True),
        (USUAL, False, False),
        (USUAL | {"ROWORDER": "TOP-DOWN"}, None, False),
        (USUAL | {"CD2_2": -0.01}, None, False),
        (USUAL | {"CTYPE1": "DEC--TAN", "CTYPE2": "RA---TAN"}, None, False),
        (SKY_AXES | {"CD1_2": 0.01, "CD2_1": 0.01}, None, True),
        (SKY_AXES | {"CDELT1": -0.01, "CDELT2": 0.01, "CROTA2": 120}, None, True),
        ({"CDELT1": -0.01, "CDELT2": 0.01}, None, False),
    ],
)
def test_rows_are_in_file_order_unless_told(read, cards, flip, flipped):
    picture = read(cards, flip=flip)
    assert picture.flipped == flipped
    assert np.array_equal(picture.counts, GREY[::-1] if flipped else GREY)


@pytest.mark.parametrize(("dtype", "stored"), [("i2", -32_768), ("u2", 65_535)])
def test_blank_pixels_take_the_median(read, dtype, stored):
    values = np.full((20, 20), 500, dtype)
    values[3, 4] = stored
    assert (read({"BLANK": stored if stored < 0 else 32_767}, values).counts == 500).all()


@pytest.mark.parametrize(("key", "value"), [("NAXIS", 2**31 - 1), ("NAXIS1", -24), ("NAXIS2", "'x'")])
def test_an_impossible_size_is_refused_before_astropy_loops_on_it(tmp_path, key, value):
    fits.writeto(tmp_path / "sky.fits", GREY)
    data = bytearray((tmp_path / "sky.fits").read_bytes())
    start = data.index(f"{key:8}= ".encode()) + 10
    data[start : start + 20] = f"{value:>20}".encode()
    (tmp_path / "sky.fits").write_bytes(data)
    with pytest.raises(InputError, match=f"damaged .its {key} is"):
        read_picture(tmp_path / "sky.fits")


def test_a_table_is_no_picture(tmp_path):
    fits.BinTableHDU.from_columns([fits.Column("a", "E", array=[1.0, 2.0])]).writeto(tmp_path / "stars.fits")
    with pytest.raises(InputError, match="holds no image"):
        read_picture(tmp_path / "stars.fits")


@pytest.mark.parametrize("count", [3, 4])
@pytest.mark.parametrize(
    ("cards", "planes", "are_frames"),
    [
        ({"CTYPE3": "TIME"}, None, True),
        ({"CUNIT3": "s"}, None, True),
        ({"CTYPE3": "RGB"}, None, False),
        ({"COLORSPC": "RGB"}, None, False),
        ({}, "frames", True),
        ({}, "colour", False),
        ({"CTYPE3": "RGB"}, "frames", True),
    ],
)
def test_a_few_planes_are_what_the_user_or_the_header_says(tmp_path, count, cards, planes, are_frames):
    cube = np.stack([GREY + number for number in range(count)])
    fits.writeto(tmp_path / "cube.fits", cube, fits.Header(cards))
    found = [picture.counts for picture in read_pictures(tmp_path / "cube.fits", planes=planes)]
    assert np.array_equal(found, cube if are_frames else [GREY + 1])


@pytest.mark.parametrize("shape", [(3, 60, 100), (1, 4, 60, 100)])
@pytest.mark.parametrize(("name", "save"), [("cube.fits", fits.writeto), ("cube.npy", np.save)])
def test_a_few_planes_of_no_stated_kind_are_refused_with_the_choice(tmp_path, shape, name, save):
    save(tmp_path / name, np.broadcast_to(GREY, shape).copy())
    with pytest.raises(InputError, match="--planes frames or --planes colour"):
        read_picture(tmp_path / name)
    assert len(list(read_pictures(tmp_path / name, planes="frames"))) == shape[-3]
    assert read_picture(tmp_path / name, planes="colour").number is None


def test_a_colour_thumbnail_raises_no_question(tmp_path):
    units = [fits.PrimaryHDU(np.stack([GREY[::4, ::4]] * 3)), fits.ImageHDU(GREY)]
    fits.HDUList(units).writeto(tmp_path / "sky.fits")
    assert np.array_equal(read_picture(tmp_path / "sky.fits").counts, GREY)
