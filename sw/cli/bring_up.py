"""The steps of ``starfold capture`` that reach the camera: its settings, its registers and a snapshot."""

import argparse

from starfold.errors import InputError
from starfold.files.pictures import write_picture
from starfold.host import sensor as registers
from starfold.host.link import Link
from starfold.host.snapshot import take_snapshot
from starfold.protocol import Command
from starfold.sensors.description import Sensor, Write
from starfold.status import Status
from starfold.support.progress import note
from starfold.support.text import one_line


def prepare(link: Link, args: argparse.Namespace, sensor: Sensor | None) -> None:
    """Do what the options ask of the camera. ``sensor`` is the one that the user named."""
    board, status = link.survey()
    has_settings = args.gain is not None or args.register or (args.exposure and status.has_sensor)
    if not status.has_sensor and (sensor or has_settings or (args.exposure and not has_work(args))):
        raise InputError("the board was built without --sensor, so it cannot set one up")
    if sensor and sensor.fingerprint != status.sensor:
        built = registers.known_sensor(status)
        raise InputError(
            f"the board was built for {built.name if built else 'another sensor file'}, not {args.sensor}; "
            "give that as --sensor, or build it again, as a bitstream from an earlier release needs"
        )
    sensor = sensor or registers.known_sensor(status)
    if has_settings and not sensor:
        raise InputError(
            "the board was built from a sensor file of your own, or by an earlier release; "
            "give that file as --sensor FILE, or build it again"
        )
    if fault := None if args.send else registers.setup_fault(link, status, sensor):
        raise InputError(f"{args.port}: {fault}")
    if sensor:
        _set_up(link, args, sensor, status)
    if args.snapshot:
        picture = take_snapshot(link, board, status.strip_columns)
        write_picture(args.snapshot, picture, args.fov)
        full = (1 << board.pixel_bits) - 1
        _tell(
            args,
            f"{one_line(str(args.snapshot))}: {board.width}x{board.height}, counts from {picture.min()} to "
            f"{picture.max()} of {full}, {(picture == full).sum():,} pixels saturated",
        )


def has_work(args: argparse.Namespace) -> bool:
    """Whether there are frames to take."""
    return bool(args.output or args.send or args.fov or args.camera)


def _set_up(link: Link, args: argparse.Namespace, sensor: Sensor, status: Status) -> None:
    clock_hz, row_s = status.clock_hz, sensor.row_s(status.clock_hz)
    writes = sensor.settings(clock_hz, args.exposure, args.gain)
    for register, value in args.register or ():
        registers.check_fits(sensor, register, value or 0)
    rows = sensor.exposure_rows(args.exposure or sensor.exposure.default_s, clock_hz)
    link.allow((sensor.exposure.delay_frames + 3) * sensor.frame_rows(rows) * row_s)
    for write in writes:
        registers.write_register(link, sensor, write)
    if writes:
        exposure = [f"an exposure of {rows * row_s:.5g} s"] if args.exposure else []
        gain = [f"a gain of {sensor.gain.of(sensor.gain_code(args.gain)):g}"] if args.gain else []
        note(f"{sensor.name} has {' and '.join(exposure + gain)}")

    digits = 2 + sensor.i2c.register_bits // 4, 2 + sensor.i2c.value_bits // 4
    for register, value in args.register or ():
        if value is not None:
            for write in (Write(register, value), *_applying(sensor, register)):
                registers.write_register(link, sensor, write)
        found = registers.read_register(link, sensor, register)
        _tell(args, f"{register:#0{digits[0]}x} = {found:#0{digits[1]}x} ({found})")
    if link.request(Command.STATUS).stretched:
        note("the sensor stretched the I²C clock, and the board waited for it")


def _applying(sensor: Sensor, register: int) -> tuple[Write, ...]:
    """The tags follow the registers of the exposure and the gain, so the sensor must follow them too."""
    return sensor.i2c.apply if register in (*sensor.exposure.registers, *sensor.gain.registers) else ()


def _tell(args: argparse.Namespace, line: str) -> None:
    """Print a result, but not into a table of attitudes."""
    if args.style:
        note(line)
    else:
        print(line, flush=True)
