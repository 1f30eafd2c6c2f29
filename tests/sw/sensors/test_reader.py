from dataclasses import replace
from pathlib import Path

import pytest

from starfold import InputError
from starfold.sensors.description import Write
from starfold.sensors.reader import PACKAGED, find_sensor, read_sensor


def edited(tmp_path, old, new, name="mt9v034"):
    text = PACKAGED[name].read_text()
    assert old in text
    (tmp_path / "mine.toml").write_text(text.replace(old, new))
    return read_sensor(tmp_path / "mine.toml")


@pytest.mark.parametrize(
    "name, dividers", [("mt9v034", [2, 1, 1]), ("mt9m001", [1, 1, 1]), ("hm01b0", [6, 6, 6])]
)
def test_each_sensor_gets_a_clock_in_its_range_from_each_board(name, dividers):
    assert [find_sensor(name.upper()).divider(mhz * 1e6) for mhz in (30, 25, 27)] == dividers


def test_a_clock_that_cannot_be_made_is_named():
    with pytest.raises(InputError, match="needs a clock of 13 to 27 MHz"):
        find_sensor("mt9v034").divider(12e6)


def test_exposure_and_gain_become_writes():
    assert find_sensor("mt9v034").settings(27e6, 0.1, 2.5) == [Write(0x0B, 3191), Write(0x35, 40)]
    writes = {register: value for register, value, _ in find_sensor("hm01b0").settings(30e6, 0.1, 3.5)}
    assert writes == {0x340: 5, 0x341: 0x34, 0x202: 5, 0x203: 0x32, 0x205: 0x20, 0x104: 1, 0x100: 1}
    assert find_sensor("hm01b0").settings(30e6, None, None) == []


@pytest.mark.parametrize(
    "exposure_s, gain, cause", [(2, None, "to 1.03 s, not 2"), (None, 5, "1 to 4, not 5")]
)
def test_settings_beyond_the_sensor_are_refused(exposure_s, gain, cause):
    with pytest.raises(InputError, match=cause):
        find_sensor("mt9v034").settings(27e6, exposure_s, gain)


def test_the_fingerprint_follows_the_registers_but_not_the_defaults(tmp_path):
    original = find_sensor("mt9v034").fingerprint
    assert edited(tmp_path, "default_s = 0.1", "default_s = 0.2").fingerprint == original
    assert edited(tmp_path, "[0x05, 94]", "[0x05, 95]").fingerprint != original


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_copy_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = PACKAGED["hm01b0"].read_text()
    (tmp_path / "mine.toml").write_text(f"# caméra\n{text}", encoding, newline="\r\n")
    assert find_sensor(str(tmp_path / "mine.toml")) == find_sensor("hm01b0")


@pytest.mark.parametrize(
    "old, new, cause",
    [
        ("width =", "widht =", "[picture] has the unknown key 'widht'; did you mean 'width'?"),
        ("[gain]", "[gian]", "the file has the unknown key 'gian'"),
        ("bits = 10\n", "", "[picture] lacks the key 'bits'"),
        ("[clock]\nmin_mhz = 13\nmax_mhz = 27", "", "the file lacks the key 'clock'"),
        ("bits = 10", "bits = 20", "[picture] bits: 20 should be less than or equal to 16"),
        ("bits = 10", "bits = 10.5", "bits: 10.5 should be a valid integer"),
        ("= 752\n", "= true\n", "width: True should be a number"),
        ('"global"', '"globe"', "shutter: 'globe' should be 'global' or 'rolling'"),
        ("0x48,", "0x90,", "the 8-bit address 0x90; without the read bit it is 0x48"),
        ("[0x0F, 0]", "[0x10F, 0]", "[i2c] start: 0x10f does not fit in 8 bits"),
        ("[0x0F, 0]", "[0x0F]", "is neither [register, value] nor"),
        ("value_bits = 16", "value_bits = 8", "identity: 0x1324 does not fit in 8 bits"),
        ("value_bits = 16", "value_bits = 12", "12 should be 8 or 16"),
        ("= 846", "= 752", "row_clocks must be more"),
        ("= 525", "= 480", "frame_rows must be more"),
        ("min_mhz = 13", "min_mhz = 30", "min_mhz is above max_mhz"),
        ("default_s = 0.1", "default_s = nan", "default_s: nan should be"),
        ("[0x35]", "[0x0B]", "one register twice"),
        ("[0x35]", "[]", "[gain] registers: [] should have at least 1 item"),
        ("[0x35]", "[0x35, 0x36]", "[gain] registers: together they may hold at most 16 bits"),
        ("[0x0F, 0]", "[0x0F, 0, 2000]", "[i2c] start: 2000 should be less than or equal to 1000"),
        ("[0x0F, 0]", "[0x0F, -1]", "[i2c] start: -1 should be greater"),
        ("[i2c]", "[i2c]\nready = 0", "needs both ready_register and ready"),
        ("[clock]", "[[clock]]", "should be a table"),
        ('"mt9v034"', '"a\\nb"', "name must be a line of text"),
        ("default = 1", "default = 9", "[gain] default: mt9v034 has gains from 1 to 4"),
        ("version = 2", "version = 3", "format version 3; upgrade"),
        ("version = 2", 'version = "1"', "version must be a number, not '1'"),
        ("[i2c]", "[i2c", "not valid TOML"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=r"mine\.toml: ") as error:
        edited(tmp_path, old, new)
    assert cause in str(error.value)


@pytest.mark.parametrize(
    "old, new",
    [
        ("width = 752", "width = 752.0"),
        ("value_bits = 16", "value_bits = 16.0"),
        ("bits = 10", 'bits = "10"'),
        ('"global"', '" Global"'),
        ("invert_vsync = true", "invert_vsync = 1"),
        ("[0x35]", "0x35"),
        ("version = 2", ""),
    ],
)
def test_other_spellings_read_the_same(tmp_path, old, new):
    sensor, original = edited(tmp_path, old, new), find_sensor("mt9v034")
    assert (sensor, sensor.fingerprint) == (original, original.fingerprint)


@pytest.mark.parametrize(
    "name, first, writes", [("hm01b0", Write(0x0103, 1, 200), 32), ("mt9v034", Write(0x0C, 1), 10)]
)
def test_a_file_of_version_1_opens_whole(name, first, writes):
    old, new = read_sensor(Path(__file__).parents[1] / f"samples/v1-sensor-{name}.toml"), find_sensor(name)
    assert (old.i2c.start[0], len(old.i2c.start)) == (first, writes)
    assert replace(old, i2c=replace(old.i2c, start=())) == replace(
        new, i2c=replace(new.i2c, start=(), reset=(), ready_register=None, ready=None)
    )


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(InputError, match="one of hm01b0, mt9m001, mt9v034"):
        find_sensor("ov7670")
