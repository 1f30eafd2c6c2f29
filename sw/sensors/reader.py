"""Read a sensor file, one of those here or a user's own, and name any mistake in it."""

import tomllib
from collections.abc import Callable, Collection
from dataclasses import MISSING, fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from starfold.errors import InputError
from starfold.geometry import MAX_SIDE
from starfold.sensors.description import SPARE_ROWS, Bus, Clock, Exposure, Gain, Picture, Sensor, Write
from starfold.support.storage import reading
from starfold.support.text_file import read_text

VERSION = 1
PACKAGED = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
#: The lists become logic, a few LUTs a write.
MOST_WRITES = 256

_Table = TypeVar("_Table", Picture, Clock, Bus, Exposure, Gain)
#: Takes a value from the file, and returns it as the description holds it or says what it must be.
_Rule = Callable[[Any], Any]


def find_sensor(name: str) -> Sensor:
    """The sensor that comes with starfold under this name, or else the one in this file."""
    path = PACKAGED.get(name.lower(), Path(name))
    if not path.exists() and path.name == name and not path.suffix:
        raise InputError(f"there is no sensor {name!r}; give a file, or one of {', '.join(PACKAGED)}")
    return read_sensor(path)


def read_sensor(path: Path) -> Sensor:
    with reading(path):
        try:
            file = tomllib.loads(read_text(path, "a sensor file"))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"it is not valid TOML: {error}") from error
        if type(version := file.pop("version", VERSION)) not in (int, float):
            raise InputError(f"version must be a number, not {version!r}")
        if version != VERSION:
            raise InputError(f"it has format version {version!r}; upgrade starfold to read it")
        _check_keys("the file", file, [field.name for field in fields(Sensor)])
        name = file.get("name", path.stem)
        if not (isinstance(name, str) and name.isprintable() and name):
            raise InputError(f"name must be a line of text, not {name!r}")
        bus = _bus(file)
        sensor = Sensor(
            name=name,
            picture=_picture(file),
            clock=_table(file, "clock", Clock, min_mhz=_number(0.1, 1000), max_mhz=_number(0.1, 1000)),
            i2c=bus,
            exposure=_exposure(file, bus),
            gain=_gain(file, bus),
        )
        _check_together(sensor)
    return sensor


def _picture(file: dict[str, Any]) -> Picture:
    side, length, flag = _whole(1, MAX_SIDE), _whole(1, 0xFFFF), _one_of(True, False)
    return _table(
        file,
        "picture",
        Picture,
        **dict.fromkeys(("width", "height"), side),
        **dict.fromkeys(("row_clocks", "frame_rows"), length),
        **dict.fromkeys(("invert_pclk", "invert_href", "invert_vsync"), flag),
        bits=_whole(8, 16),
        shutter=_one_of("global", "rolling"),
        border=_whole(0, MAX_SIDE),
        yuv=_one_of("first", "second"),
    )


def _bus(file: dict[str, Any]) -> Bus:
    def read(register_bits: int, value_bits: int) -> Bus:
        register, value = _bits(register_bits), _bits(value_bits)
        writes = _list(_write(register, value), 0, MOST_WRITES)
        return _table(
            file,
            "i2c",
            Bus,
            addresses=_list(_address, 1, 4),
            register_bits=_one_of(8, 16),
            value_bits=_one_of(8, 16),
            identity_register=register,
            identity=value,
            start=writes,
            apply=writes,
        )

    # The table gives the widths that its own registers and values must fit.
    widest = read(16, 16)
    return read(widest.register_bits, widest.value_bits)


def _exposure(file: dict[str, Any], bus: Bus) -> Exposure:
    return _table(
        file,
        "exposure",
        Exposure,
        registers=_registers(bus, 1),
        frame_registers=_registers(bus, 0),
        min_rows=_whole(1, 0xFFFF),
        max_rows=_whole(1, 0xFFFF),
        default_s=_number(1e-6, 1000),
        delay_frames=_whole(0, 7),
    )


def _gain(file: dict[str, Any], bus: Bus) -> Gain:
    return _table(
        file,
        "gain",
        Gain,
        registers=_registers(bus, 1),
        min_code=_bits(16),
        max_code=_bits(16),
        scale=_whole(1, 0xFFFF),
        law=_one_of("linear", "doubling"),
        default=_number(0.01, 1000),
    )


def _check_together(sensor: Sensor) -> None:
    picture, exposure, gain, bits = sensor.picture, sensor.exposure, sensor.gain, sensor.i2c.value_bits
    longest = max(picture.frame_rows, exposure.max_rows + SPARE_ROWS)
    registers = [*exposure.registers, *exposure.frame_registers, *gain.registers]
    for holds, mistake in (
        (
            picture.row_clocks > picture.width * (2 if picture.yuv else 1),
            "[picture] row_clocks must be more than the clocks of a row's pixels",
        ),
        (picture.frame_rows > picture.height, "[picture] frame_rows must be more than height"),
        (2 * picture.border < min(picture.width, picture.height), "[picture] border leaves no picture"),
        (sensor.clock.min_mhz <= sensor.clock.max_mhz, "[clock] min_mhz is above max_mhz"),
        (exposure.min_rows <= exposure.max_rows, "[exposure] min_rows is above max_rows"),
        (exposure.max_rows >> bits * len(exposure.registers) == 0, "[exposure] max_rows overflows registers"),
        (
            not exposure.frame_registers or longest >> bits * len(exposure.frame_registers) == 0,
            f"[exposure] a frame of {longest} rows overflows frame_registers",
        ),
        (gain.min_code <= gain.max_code, "[gain] min_code is above max_code"),
        (gain.max_code >> bits * len(gain.registers) == 0, "[gain] max_code overflows registers"),
        (gain.law == "linear" or gain.max_code <= 16 * gain.scale, "[gain] max_code is over 16 doublings"),
        (len(set(registers)) == len(registers), "[exposure] and [gain] name one register twice"),
    ):
        if not holds:
            raise InputError(mistake)
    try:
        sensor.gain_code(gain.default)
    except InputError as error:
        raise InputError(f"[gain] default: {error}") from error


def _table(file: dict[str, Any], name: str, kind: type[_Table], /, **rules: _Rule) -> _Table:
    table = file.get(name)
    if not isinstance(table, dict):
        raise InputError(f"it lacks the table [{name}]")
    _check_keys(f"[{name}]", table, rules)
    values = {}
    for field in fields(kind):
        if field.name in table:
            try:
                values[field.name] = rules[field.name](table[field.name])
            except InputError as error:
                raise InputError(f"[{name}] {field.name}: {error}") from error
        elif field.default is MISSING:
            raise InputError(f"[{name}] lacks the key {field.name!r}")
    return kind(**values)


def _check_keys(where: str, table: dict[str, Any], known: Collection[str]) -> None:
    for key in table:
        if key not in known:
            near = get_close_matches(key.lower(), known, 1)
            hint = f"did you mean {near[0]!r}?" if near else f"the keys are {', '.join(known)}"
            raise InputError(f"{where} has the unknown key {key!r}; {hint}")


def _whole(least: int, most: int) -> _Rule:
    def rule(value: Any) -> int:
        if type(value) not in (int, float) or not least <= value <= most or value % 1:
            raise InputError(f"{value!r} is not a whole number from {least} to {most}")
        return int(value)

    return rule


def _bits(bits: int) -> _Rule:
    def rule(value: Any) -> int:
        if type(value) is int and value >> bits:
            raise InputError(f"{value:#x} does not fit in {bits} bits")
        return int(_whole(0, (1 << bits) - 1)(value))

    return rule


def _address(value: Any) -> int:
    if type(value) is int and 0x80 <= value <= 0xFF:
        raise InputError(f"{value:#x} is an 8-bit address; without the read bit it is {value >> 1:#x}")
    return int(_whole(0x08, 0x77)(value))


def _number(least: float, most: float) -> _Rule:
    def rule(value: Any) -> float:
        if type(value) not in (int, float) or not least <= value <= most:
            raise InputError(f"{value!r} is not a number from {least:g} to {most:g}")
        return float(value)

    return rule


def _one_of(*choices: str | int) -> _Rule:
    def rule(value: Any) -> Any:
        chosen = value.strip().lower() if isinstance(value, str) else value
        if chosen not in choices:
            raise InputError(f"{value!r} is not {' or '.join(str(choice).lower() for choice in choices)}")
        return choices[choices.index(chosen)]

    return rule


def _list(item: _Rule, fewest: int, most: int) -> _Rule:
    def rule(value: Any) -> tuple[Any, ...]:
        items = value if isinstance(value, list) else [value]
        if not fewest <= len(items) <= most:
            raise InputError(f"it must list {fewest} to {most} items, not {len(items)}")
        return tuple(map(item, items))

    return rule


def _registers(bus: Bus, fewest: int) -> _Rule:
    return _list(_bits(bus.register_bits), fewest, 16 // bus.value_bits)


def _write(register: _Rule, value: _Rule) -> _Rule:
    def rule(entry: Any) -> Write:
        if not (isinstance(entry, list) and len(entry) in (2, 3)):
            raise InputError(f"{entry!r} is neither [register, value] nor [register, value, wait_ms]")
        return Write(register(entry[0]), value(entry[1]), *map(_whole(0, 1000), entry[2:]))

    return rule
