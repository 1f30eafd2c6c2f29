"""A file's time and exposure are read rightly, or a message names the key."""

import re
import struct
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from astropy.io import fits
from astropy.time import Time
from astropy.utils import iers
from PIL import ExifTags, Image

from starfold.files.pictures import read_picture, read_pictures

GREY = np.arange(120, dtype=np.uint8).reshape(10, 12)
DAY = datetime(2026, 3, 1, tzinfo=UTC)
NIGHT = DAY.replace(hour=22, minute=30, second=15)
DATE = "DATE-OBS= '2026-03-01'; "


@pytest.fixture
def read(tmp_path):
    def read(cards, values=GREY):
        """``cards`` go into the file as they are typed, since astropy writes none that break the standard."""
        start = fits.PrimaryHDU(values).header.tostring(endcard=False, padding=False)
        header = start + "".join(card.ljust(80) for card in [*cards.split("; "), "END"])
        (tmp_path / "sky.fits").write_bytes(header.ljust(2880).encode() + values.tobytes().ljust(2880, b"\0"))
        picture = read_picture(tmp_path / "sky.fits")
        assert np.array_equal(picture.counts, GREY)
        return picture.details

    return read


@pytest.mark.parametrize(
    ("cards", "step_s", "is_start"),
    [
        ("DATE-OBS= '2026-03-01T22:30:15.000'; DATE    = '2027-01-01'", 0.001, True),
        ("DATE-OBS= '2026-03-01T22:30:15 UTC'", 1, True),
        ("DATE-OBS= 2026-03-01T22:30:15", 1, True),
        ("DATE-OBS= '2026-03-02T00:30:15+02:00' / local time", 1, True),
        ("DATE-OBS= '2026-03-01T22:30:15'; TIME-OBS= '17:30:15'", 1, True),
        ("DATE-OBS= '2026-03-01T00:00:00'; TIME-OBS= '22:30:15'", 1, True),
        ("DATE-OBS= '2026-03-01T22:30:33'; TIMESYS = 'GPS'", 1, True),
        ("DATE-OBS= 'last night'; MJD-OBS = 61100.93767361", 0.000864, True),
        ("DATE-OBS= '2026-03-01T22:30:15'; JD      = 2461101.44 / mid-exposure", 1, True),
        (DATE + "TIME-OBS= '22:30:15'", 1, True),
        (DATE + "TIME-OBS= '22:30:15 UT'", 1, True),
        (DATE + "UT      = '22:30:15.0' / since midnight", 0.1, True),
        (DATE + "UT-START= '22:30:15'; TIMESYS = 'TT'", 1, True),
        (DATE + "UT      = '2026-03-01T22:30:15'", 1, True),
        (DATE + "JD      = 2461101.43767361", 0.000864, True),
        (DATE + "JD      = 2461101.43767361 / at mid-exposure, start + 5 s", 0.000864, False),
        (DATE + "MJD-OBS = 6.1100937673610D+04", 0.0000864, True),
        (DATE + "UTC     = 81015.0 / [s]; MJD-OBS = 61100.93767361", 0.000864, True),
        ("DATE-OBS= '2026-03-01T22:30:00'; DATE-AVG= '2026-03-01T22:30:15'", 1, False),
        ("DATE-BEG= '2026-03-01T22:30:10.0'; DATE-END= '2026-03-01T22:30:20'", 1, False),
        ("DATE-END= '2026-03-01T22:30:20'; EXPTIME = 10", 1, False),
    ],
)
def test_a_headers_time_is_read_with_its_step(read, cards, step_s, is_start):
    details = read(cards)
    assert abs(details.date - NIGHT) < timedelta(milliseconds=1)
    assert details.date_resolution_s == pytest.approx(step_s)
    assert (details.date_is_start, details.date_fault) == (is_start, None)


def test_an_hour_may_have_one_digit(read):
    assert read(DATE + "TIME-OBS= '2:00:00'").date == DAY.replace(hour=2)


@pytest.mark.parametrize(
    "cards",
    [DATE, DATE + "MJD-OBS = 61100.0", "JD      = 2461100.5", DATE + "TIMESYS = 'TAI'", DATE + "UT      ="],
)
def test_a_date_with_no_time_is_only_a_day(read, cards):
    details = read(cards)
    assert (details.date, details.date_resolution_s, details.date_fault) == (DAY, 86_400, None)


@pytest.mark.parametrize(
    ("cards", "day", "fault"),
    [
        (DATE + "TIME-OBS= '22.30.15'", DAY, "TIME-OBS = '22.30.15' is not a time such as 22:15:00"),
        (DATE + "TIME-OBS= 22.5", DAY, "TIME-OBS = 22.5 is not a time"),
        (DATE + "UT      = '10:30:15 PM'", DAY, "UT = '10:30:15 PM' is not a time"),
        (DATE + "TIME-OBS= '22:30:15' / computer's local time", DAY, "TIME-OBS .* local time"),
        (DATE + "JD      = 61101.437", DAY, "JD = 61101.437 is not a count of days"),
        (
            DATE + "JD      = 2461101.437 / Heliocentric",
            DAY,
            "JD = 2461101.437 is not the time at the camera",
        ),
        (DATE + "MJD-OBS = 'NaN'", DAY, "MJD-OBS = 'NaN' is not a count of days"),
        (DATE + "MJD-OBS = 51100.937", None, "DATE-OBS .* and MJD-OBS .* disagree"),
        ("DATE-OBS= '01/03/26'", None, "DATE-OBS = '01/03/26' is not a time"),
        ("DATE-OBS= '0001-01-01T00:00:00'", None, "DATE-OBS .* is in the year 1"),
        ("DATE-OBS= '2016-12-31T23:59:60.2'", None, "DATE-OBS .* leap second"),
        ("DATE-OBS= '2026-03-01T22:30:15'; TIMESYS = 'LOCAL'", None, "TIMESYS = 'LOCAL'"),
        ("DATE-OBS= '2026-03-01T22:30:15Z'; TIMESYS = 'TAI'", None, "DATE-OBS .* the time scale is TAI"),
        ("UT      = '22:30:15'", None, "UT = '22:30:15' has no date"),
        ("DATE-END= '2026-03-01T22:30:20'", DAY, "DATE-END gives only the end"),
    ],
)
def test_a_time_that_cannot_be_read_is_named_and_leaves_at_most_a_day(read, cards, day, fault):
    details = read(cards)
    assert re.search(fault, details.date_fault)
    assert (details.date, details.date_resolution_s) == (day, 86_400 if day else 0)


def test_a_cubes_first_frame_is_at_its_start_and_not_its_middle(read):
    cards = (
        "DATE-BEG= '2026-03-01T22:30:15'; DATE-AVG= '2026-03-01T22:31:15'; DATE-END= '2026-03-01T22:32:15'"
    )
    details = read(cards, np.stack([GREY] * 5))
    assert (details.date, details.date_is_start) == (NIGHT, True)


@pytest.mark.parametrize("scale", ["UTC", "TAI", "TT", "TDB", "TCG", "TCB"])
@pytest.mark.parametrize("text", ["2019-07-29T18:00:00", "2016-12-31T23:59:50", "2017-01-01T00:00:05"])
def test_any_time_scale_becomes_utc(read, scale, text):
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        stated = getattr(Time(text, precision=6), scale.lower()).isot
    date = read(f"DATE-OBS= '{stated}'; TIMESYS = '{scale}'").date
    assert abs(date - datetime.fromisoformat(text + "Z")).total_seconds() < 1e-5


@pytest.mark.parametrize(
    "cards",
    [
        "EXPTIME = 0.5 / the camera's exposure in seconds",
        "EXPTIME = 5.0D-1 / [s] to the nearest ms",
        "EXPTIME = '0.5'",
        "EXPTIME = 500 / [ms]",
        "EXPTIME = 500 / Exposure time (msec)",
        "EXPTIME = 500 / exposure in milliseconds",
        "EXPTIME = 500 / ms",
        "EXPTIME = '500 ms'",
        "EXPTIME = 500ms",
        "EXPOSURE= 500000 / [microseconds]",
        "EXPOSURE= 5000 / [100 us]",
        "XPOSURE = 0.008333333 ; TIMEUNIT= 'min'",
        "EXPTIME = 0; EXPOSURE= 0.5",
    ],
)
def test_an_exposure_is_read_in_its_unit(read, cards):
    details = read(cards)
    assert (details.exposure_s, details.exposure_fault) == (pytest.approx(0.5), None)


@pytest.mark.parametrize(
    "stated",
    [
        "0,5",
        "'1,000'",
        "1/30",
        "-1",
        "0",
        "T",
        "'long'",
        "'0.5",
        "500 / [rows]",
        "0.5 / exposure (min 0.001)",
        "500 / in units of 100 us",
    ],
)
def test_an_exposure_that_cannot_be_read_is_named(read, stated):
    details = read(f"EXPTIME = {stated}")
    assert details.exposure_s is None and details.exposure_fault.startswith("EXPTIME = ")


def ticks(date):
    return (date - datetime(1, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1) * 10


def video(path, local, utc, stamps):
    header = b"LUCAM-RECORDER" + struct.pack("<7I120x2Q", 0, 0, 0, 12, 10, 8, 3, local, utc)
    path.write_bytes(header + 3 * GREY.tobytes() + np.array(stamps, "<u8").tobytes())
    return [picture.details for picture in read_pictures(path)]


@pytest.mark.parametrize("kind", [0, 1 << 62, 1 << 63])
@pytest.mark.parametrize("is_local", [False, True])
@pytest.mark.parametrize("hours", [0, 5.75, -8])
def test_a_videos_stamps_become_utc(tmp_path, kind, is_local, hours):
    east, dates = timedelta(hours=hours), [NIGHT + timedelta(seconds=1.037 * n) for n in range(3)]
    stamps = [ticks(date + east * is_local) | kind for date in dates]
    # The header's two times are read from the clock one after the other.
    found = video(tmp_path / "v.ser", ticks(NIGHT + east) + 1234 | kind, ticks(NIGHT) - 99 | kind, stamps)
    assert [(each.date, each.date_resolution_s) for each in found] == [(date, 0.001) for date in dates]


def test_a_video_stamped_in_whole_seconds_says_so(tmp_path):
    assert video(tmp_path / "v.ser", 0, 0, [ticks(NIGHT)] * 3)[2].date_resolution_s == 1


@pytest.mark.parametrize("rest", [[], [0, 12_345]])
def test_a_stamp_that_is_missing_or_no_date_is_named(tmp_path, rest):
    first, *others = video(tmp_path / "v.ser", 0, ticks(NIGHT), [ticks(NIGHT), *rest])
    assert first.date == NIGHT
    assert [(each.date, "time stamp" in each.date_fault) for each in others] == [(None, True)] * 2


def test_a_video_without_stamps_has_its_start_or_its_day(tmp_path):
    assert video(tmp_path / "v.ser", 0, ticks(NIGHT), [])[2].date == NIGHT
    details = video(tmp_path / "v.ser", ticks(NIGHT), 0, [])[0]
    assert (details.date, details.date_resolution_s) == (DAY, 86_400) and "DateTime_UTC" in details.date_fault


def photo(path, **tags):
    exif = Image.Exif()
    exif[ExifTags.IFD.Exif] = {ExifTags.Base[name]: value for name, value in tags.items()}
    Image.fromarray(GREY).save(path, exif=exif.tobytes())
    return read_picture(path).details


@pytest.mark.parametrize("name", ["sky.jpg", "sky.png", "sky.tif"])
def test_a_photo_has_a_time_only_with_its_zone(tmp_path, name):
    path, taken = tmp_path / name, {"DateTimeOriginal": "2026:03:01 17:30:15"}
    details = photo(path, **taken, OffsetTimeOriginal="-05:00", SubsecTimeOriginal="25")
    assert (details.date, details.date_resolution_s) == (NIGHT + timedelta(seconds=0.25), 0.01)
    details = photo(path, **taken, OffsetTimeOriginal="   :  ")
    assert (details.date, details.date_resolution_s, details.date_fault) == (DAY, 86_400, None)
    details = photo(path, DateTimeOriginal="0000:00:00 00:00:00")
    assert (details.date, details.date_fault) == (None, None)
    details = photo(path, DateTimeOriginal="1 March", ExposureTime=0.0)
    assert "DateTimeOriginal = '1 March'" in details.date_fault and "ExposureTime" in details.exposure_fault
