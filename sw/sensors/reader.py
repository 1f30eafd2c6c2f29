"""Read a sensor file, one of those here or a user's own, and name any mistake in it."""

from pathlib import Path

from starfold.errors import InputError
from starfold.sensors.description import SPARE_ROWS, Sensor
from starfold.support.schema import read_toml, validate
from starfold.support.storage import reading

#: Version 2 added ``reset``, ``ready_register`` and ``ready``.
VERSION = 2
PACKAGED = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


def find_sensor(name: str) -> Sensor:
    """The sensor that comes with starfold under this name, or else the one in this file."""
    path = PACKAGED.get(name.lower(), Path(name))
    if not path.exists() and path.name == name and not path.suffix:
        raise InputError(f"there is no sensor {name!r}; give a file, or one of {', '.join(PACKAGED)}")
    return read_sensor(path)


def read_sensor(path: Path) -> Sensor:
    with reading(path):
        file = read_toml(path, "a sensor file")
        if type(version := file.pop("version", VERSION)) not in (int, float):
            raise InputError(f"version must be a number, not {version!r}")
        if version not in range(1, VERSION + 1):
            raise InputError(f"it has format version {version!r}; upgrade starfold to read it")
        sensor = validate(Sensor, {"name": path.stem, **file})
        _check_widths(sensor)
        _check_together(sensor)
    return sensor


def _check_widths(sensor: Sensor) -> None:
    """The board would drop the bits that are too many."""
    bus, exposure = sensor.i2c, sensor.exposure
    lists = {"[i2c] reset": bus.reset, "[i2c] start": bus.start, "[i2c] apply": bus.apply}
    spread = {
        "[exposure] registers": exposure.registers,
        "[exposure] frame_registers": exposure.frame_registers,
        "[gain] registers": sensor.gain.registers,
    }
    for key, number, bits in (
        ("[i2c] identity_register", bus.identity_register, bus.register_bits),
        ("[i2c] identity", bus.identity, bus.value_bits),
        ("[i2c] ready_register", bus.ready_register or 0, bus.register_bits),
        ("[i2c] ready", bus.ready or 0, bus.value_bits),
        *((name, write.register, bus.register_bits) for name in lists for write in lists[name]),
        *((name, write.value, bus.value_bits) for name in lists for write in lists[name]),
        *((name, register, bus.register_bits) for name in spread for register in spread[name]),
    ):
        if number >> bits:
            raise InputError(f"{key}: {number:#x} does not fit in {bits} bits")
    for key, registers in spread.items():
        if len(registers) * bus.value_bits > 16:
            raise InputError(f"{key}: together they may hold at most 16 bits")


def _check_together(sensor: Sensor) -> None:
    picture, exposure, gain, bits = sensor.picture, sensor.exposure, sensor.gain, sensor.i2c.value_bits
    longest = max(picture.frame_rows, exposure.max_rows + SPARE_ROWS)
    registers = [*exposure.registers, *exposure.frame_registers, *gain.registers]
    for holds, mistake in (
        (sensor.name.isprintable() and sensor.name, f"name must be a line of text, not {sensor.name!r}"),
        (
            picture.row_clocks > picture.width * (2 if picture.yuv else 1),
            "[picture] row_clocks must be more than the clocks of a row's pixels",
        ),
        (picture.frame_rows > picture.height, "[picture] frame_rows must be more than height"),
        (2 * picture.border < min(picture.width, picture.height), "[picture] border leaves no picture"),
        (sensor.clock.min_mhz <= sensor.clock.max_mhz, "[clock] min_mhz is above max_mhz"),
        (
            (sensor.i2c.ready_register is None) == (sensor.i2c.ready is None),
            "[i2c] needs both ready_register and ready, or neither",
        ),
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
