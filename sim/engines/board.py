"""A simulated board, which a host sees as a serial port."""

import ctypes
from collections.abc import Iterable, Iterator
from ctypes import c_char_p, c_double, c_int, c_size_t, c_uint64, c_void_p
from itertools import count
from math import ceil
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from starfold.camera import Camera
from starfold.hdl.board.system import Design, System
from starfold.hdl.tools import verilog
from starfold.sim.engines import netlist, verilator
from starfold.sim.scenes import sky
from starfold.support.arrays import Array

#: The iCEBreaker's.
CLOCK_HZ = 30e6
#: A whole number of neither system clocks nor bits.
PIXEL_CLOCK_HZ = 23.9e6
#: Two clocks a bit, which takes a link with no jitter. It makes an upload five times quicker to simulate.
FASTEST_BAUD = int(CLOCK_HZ / 2)
#: The camera's turn from one frame to the next, about its X axis.
SLEW_DEG = 0.033

#: The least horizontal blanking, in pixel clocks.
_LINE_GAP = 16
_CYCLES_A_READ = 3000
_FUNCTIONS = {
    "board_open": (c_void_p, c_double, c_double),
    "board_close": (None, c_void_p),
    "board_camera_busy": (c_int, c_void_p),
    "board_show": (None, c_void_p, c_void_p, c_int, c_int, c_int, c_int),
    "board_run": (c_uint64, c_void_p, c_char_p, c_size_t, c_uint64),
    "board_waiting": (c_size_t, c_void_p),
    "board_take": (None, c_void_p, c_char_p, c_size_t),
}


class SimulatedBoard:
    """A board's gateware under Verilator, reached only by its pins. It runs while it is read or written.

    The camera shows ``pictures``, with as little blanking as the design asks for; with none the board is
    bare. ``synthesised`` runs the iCE40 netlist in place of the RTL.
    """

    def __init__(
        self,
        design: Design,
        pictures: Iterable[Array] | None = None,
        *,
        synthesised: bool = False,
        clock_hz: float = CLOCK_HZ,
        pixel_clock_hz: float = PIXEL_CLOCK_HZ,
    ) -> None:
        self._library = _library(design, clock_hz, synthesised)
        self._pictures, self._clock_hz, self._cycles = iter(() if pictures is None else pictures), clock_hz, 0
        width, pclk_period = design.geometry.width, clock_hz / pixel_clock_hz
        line = max(width, ceil(width / pclk_period)) + _LINE_GAP
        self._gaps = line - width, ceil(design.blanking_clocks / pclk_period / line)
        self._board = self._library.board_open(clock_hz / design.baud, 0 if pictures is None else pclk_period)

    def clock(self) -> float:
        """The simulated time in seconds."""
        return self._cycles / self._clock_hz

    @property
    def in_waiting(self) -> int:
        return int(self._library.board_waiting(self._board))

    def read(self, size: int) -> bytes:
        if not self.in_waiting:
            self._run(b"", _CYCLES_A_READ)
        received = ctypes.create_string_buffer(min(size, self.in_waiting))
        self._library.board_take(self._board, received, len(received))
        return received.raw

    def write(self, data: bytes) -> None:
        self._run(data, 0)

    def close(self) -> None:
        self._library.board_close(self._board)
        self._board = None

    def _run(self, data: bytes, cycles: int) -> None:
        is_busy = self._library.board_camera_busy(self._board)
        picture = None if is_busy else next(self._pictures, None)
        if picture is not None:
            pixels = np.ascontiguousarray(picture, np.uint16)
            height, width = pixels.shape
            self._library.board_show(self._board, pixels.ctypes.data, width, height, *self._gaps)
        self._cycles = self._library.board_run(self._board, data, len(data), cycles)


def sky_pictures(camera: Camera, pixel_bits: int, seed: int) -> Iterator[Array]:
    """Frames of the catalogue sky without end, from a seeded attitude and turning slowly."""
    rng = np.random.default_rng(seed)
    start = sky.scene(rng, camera).matrix
    # A sensor of fewer than 12 bits takes more photons for a count, or its bias would fill its range.
    shift = max(12 - pixel_bits, 0)
    for frame in count():
        matrix = Rotation.from_euler("x", SLEW_DEG * frame, degrees=True).as_matrix() @ start
        photons = sky.expose(sky.light(sky.scene(rng, camera, matrix)), rng)
        yield sky.digitise(photons, rng, pixel_bits=pixel_bits + shift) >> shift


def _library(design: Design, clock_hz: float, synthesised: bool) -> ctypes.CDLL:
    def sources() -> dict[str, str]:
        source = verilog.convert(System(design, clock_hz, spram=synthesised), "starfold_board")
        files = netlist.synthesise(source, "starfold_board") if synthesised else {"board.v": source}
        return {**files, "board.cpp": Path(__file__).with_suffix(".cpp").read_text()}

    key = f"board {design} {clock_hz} {netlist.key() if synthesised else 'rtl'}"
    library = verilator.library(
        key, sources, top="starfold_board", flags=netlist.FLAGS if synthesised else ()
    )
    for name, (result, *arguments) in _FUNCTIONS.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library
