"""Reach the sensor on a board: check that it is set up, and read and write its registers."""

from starfold.errors import InputError
from starfold.host.link import Link
from starfold.protocol import Command
from starfold.sensors.description import Sensor, Write
from starfold.sensors.reader import PACKAGED, read_sensor
from starfold.status import Outcome, Status

#: The board tries one of the sensor's addresses at a time, a few milliseconds each, and there are up to four.
_LOOKS, _LOOK_S = 12, 0.005

_BUS_FAULTS = {
    Outcome.NO_ANSWER: "nothing acknowledges the I²C address {address:#04x}",
    Outcome.REFUSED: "the sensor at I²C address {address:#04x} answers, but did not acknowledge a byte",
    Outcome.CLOCK_STUCK: "the I²C bus is stuck, with its clock held low: check scl and its pull-up",
    Outcome.DATA_STUCK: "the I²C bus is stuck, with its data line held low: check sda and its pull-up",
}


def known_sensor(status: Status) -> Sensor | None:
    """The sensor that the board was built for, if it is one of those that come with starfold."""
    sensors = map(read_sensor, PACKAGED.values())
    return next((sensor for sensor in sensors if sensor.fingerprint == status.sensor), None)


def setup_fault(link: Link, status: Status, sensor: Sensor | None) -> str | None:
    """Why the board cannot set its sensor up, once it has had the time to try each address.

    A sensor may finish its frame before it resets, so one that is not ready gets its longest frame's time.
    """
    for _ in range(_LOOKS):
        if status.setup != Outcome.NO_ANSWER:
            break
        link.pause(_LOOK_S)
        status = link.request(Command.STATUS)
    if sensor and status.setup == Outcome.NOT_READY:
        longest_s = sensor.frame_rows(sensor.exposure.max_rows) * sensor.row_s(status.clock_hz)
        deadline, is_late = link.clock() + longest_s, False
        while status.setup == Outcome.NOT_READY and not is_late:
            is_late = link.clock() > deadline
            link.pause(_LOOK_S)
            status = link.request(Command.STATUS)
    if status.setup == Outcome.NOT_READY:
        return (
            f"the sensor has not finished its reset, as its ready_register holds {status.value:#04x}; "
            "switch its power off and on, or correct ready in the --sensor file"
        )
    if status.setup in (Outcome.OK, Outcome.NO_SENSOR):
        return None
    if status.setup == Outcome.WRONG_IDENTITY:
        expected = f"{sensor.name}'s {sensor.i2c.identity:#06x}" if sensor else "the one expected"
        return (
            f"the sensor at I²C address {status.address:#04x} has the identity {status.value:#06x}, "
            f"not {expected}; build with the right --sensor"
        )
    if status.setup == Outcome.NO_ANSWER:
        addresses = " or ".join(
            f"{each:#04x}" for each in (sensor.i2c.addresses if sensor else [status.address])
        )
        return (
            f"the board read no identity, since nothing acknowledges the I²C address {addresses}; check the "
            "sensor's power, xclk, reset_n, scl and sda, and that --sensor names the right one"
        )
    return f"the sensor is not set up: {_bus_fault(status.setup, status)}"


def read_register(link: Link, sensor: Sensor, register: int) -> int:
    check_fits(sensor, register, 0)
    return _transfer(link, Command.READ, register).value


def write_register(link: Link, sensor: Sensor, write: Write) -> None:
    check_fits(sensor, write.register, write.value)
    _transfer(link, Command.WRITE, write.register, write.value)
    if write.wait_ms:
        link.pause(write.wait_ms / 1000)


def check_fits(sensor: Sensor, register: int, value: int) -> None:
    """The board would drop the bits that are too many, and so use another register or value."""
    for what, number, bits in (
        ("addresses", register, sensor.i2c.register_bits),
        ("values", value, sensor.i2c.value_bits),
    ):
        if number >> bits:
            raise InputError(
                f"{sensor.name}'s registers have {what} of {bits} bits, which {number:#x} exceeds"
            )


def _transfer(link: Link, code: Command, register: int, value: int = 0) -> Status:
    status = link.request(code, register, value)
    if status.outcome != Outcome.OK:
        raise InputError(
            f"cannot {code.name.lower()} register {register:#04x}: {_bus_fault(status.outcome, status)}"
        )
    return status


def _bus_fault(outcome: int, status: Status) -> str:
    return _BUS_FAULTS.get(Outcome(outcome), "an unknown fault").format(address=status.address)
