"""Open the port that ``starfold capture`` names: a serial port, or a simulated board."""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from starfold.cli.commands.build import chosen_geometry
from starfold.errors import InputError
from starfold.files.camera_file import read_camera
from starfold.files.pictures import Picture
from starfold.gating import MIN_WIDTH
from starfold.geometry import Geometry, default_moduli
from starfold.host.link import Port, open_port
from starfold.protocol import DEFAULT_BAUD

_SIMULATED = {"sim:": False, "sim:netlist": True}


class Connection(NamedTuple):
    """An open port, and the clock that its timeouts go by."""

    port: Port
    baud: int
    clock: Callable[[], float]


def is_simulated(name: str) -> bool:
    return name.lower().startswith("sim:")


def connect(args: argparse.Namespace, upload: Picture | None) -> Connection:
    """``upload`` is the first picture to be sent, which a simulated board is built to take."""
    if is_simulated(args.port):
        return _simulate(args, upload)
    for name in ("size", "moduli", "pixel_bits", "seed"):
        if getattr(args, name) is not None:
            option = f"--{name.replace('_', '-')}"
            raise InputError(f"{option} is for sim: only; a real board keeps what it was built with")
    baud = args.baud or DEFAULT_BAUD
    return Connection(open_port(args.port, baud), baud, time.monotonic)


def _simulate(args: argparse.Namespace, upload: Picture | None) -> Connection:
    from starfold.hdl.board.system import Design
    from starfold.sim.engines import board
    from starfold.sim.scenes import sky

    if args.port.lower() not in _SIMULATED:
        raise InputError(f"{args.port}: the simulated boards are {' and '.join(_SIMULATED)}")
    baud = args.baud or (board.FASTEST_BAUD if upload else DEFAULT_BAUD)
    if baud > board.FASTEST_BAUD:
        raise InputError(f"the simulated board allows at most {board.FASTEST_BAUD} baud, not {baud}")
    if upload:
        width, height = args.size or upload.counts.shape[::-1]
        pixel_bits = args.pixel_bits or (16 if (args.threshold or 0) > 255 else upload.pixel_bits)
        geometry = Geometry(width, height, args.moduli or default_moduli(width, height), pixel_bits)
        pictures = None
    else:
        camera = read_camera(args.camera) if args.camera else sky.REFERENCE_CAMERA
        size = args.size or ((camera.width, camera.height) if args.camera else None)
        geometry = chosen_geometry(size, args.moduli, args.pixel_bits)
        camera = replace(
            camera,
            width=geometry.width,
            height=geometry.height,
            fov_deg=args.fov or camera.fov_deg,
            psf_sigma=args.psf_sigma or camera.psf_sigma,
            zero_point=args.zero_point or camera.zero_point,
        )
        pictures = board.sky_pictures(camera, geometry.pixel_bits, args.seed or 0)
    # The gate is built in, as on a real board, wherever it can be.
    has_gate = args.gate is not False or geometry.width >= MIN_WIDTH
    port = board.SimulatedBoard(
        Design(geometry, has_gate, baud), pictures, synthesised=_SIMULATED[args.port.lower()]
    )
    return Connection(port, baud, port.clock)
