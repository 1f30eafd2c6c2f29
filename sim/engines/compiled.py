"""Run whole pictures through the core's Verilog, or its netlist, compiled by Verilator."""

import ctypes
import weakref
from collections.abc import Sequence
from ctypes import c_bool, c_size_t, c_void_p
from pathlib import Path

import numpy as np

from starfold.gating import Gate, GateKind
from starfold.geometry import Geometry
from starfold.sim.engines import verilator
from starfold.support.arrays import Array
from starfold.support.progress import progress

#: Pixels sent between updates of the progress bar, which are also the chances to interrupt.
_BATCH = 1 << 18
#: Together these make the gated core markedly faster. The peephole pass would turn branches back into
#: masks, and splitting a block would undo the order of its statements.
FAST = ("-O3", "--flatten", "--x-assign", "fast", "-fno-dfg-peephole", "-fno-split")


def simulate(picture: Array, geometry: Geometry, gate: Gate | None) -> bytes:
    """The bytes that the core's Verilog sends for one picture."""
    return run(core_model(geometry, gate=gate.kind if gate else None), picture, geometry, gate)


def core_model(geometry: Geometry, *, gate: GateKind | None, pixels_per_clock: int = 1) -> ctypes.CDLL:
    """The compiled form of what ``starfold verilog`` writes."""

    def sources() -> dict[str, str]:
        from starfold.hdl.tools.verilog import core_verilog
        from starfold.sim.engines.branches import branched

        return {"core.v": branched(core_verilog(geometry, gate=gate, pixels_per_clock=pixels_per_clock))}

    return build(f"{geometry} {gate} {pixels_per_clock=}", sources, gate=gate is not None, flags=FAST)


def build(key: str, sources: verilator.Sources, *, gate: bool, flags: Sequence[str] = ()) -> ctypes.CDLL:
    """Compile a module ``starfold_core``, with or without the gate's ports."""

    def with_driver() -> dict[str, str]:
        driver = Path(__file__).with_name("core_driver.cpp").read_text()
        return sources() | {"driver.cpp": f"#define GATE {int(gate)}\n{driver}"}

    model = verilator.library(f"{key} {gate=}", with_driver, top="starfold_core", flags=flags)
    for function, arguments, result in (
        (model.bench_open, (c_size_t, c_size_t, c_size_t, c_bool, c_size_t), c_void_p),
        (model.bench_close, (c_void_p,), None),
        (model.bench_clock, (c_void_p,), c_size_t),
        (model.bench_send, (c_void_p, c_void_p, c_size_t, c_size_t, c_bool), c_bool),
        (model.bench_receive, (c_void_p, c_void_p), c_void_p),
    ):
        function.argtypes, function.restype = arguments, result
    return model


def run(model: ctypes.CDLL, picture: Array, geometry: Geometry, gate: Gate | None) -> bytes:
    """The bytes that a model of one pixel a clock sends for one picture."""
    simulation = Simulation(model, geometry, gate)
    simulation.send(picture)
    return simulation.receive()


class Simulation:
    """A model from ``build``, just out of reset, whose output is always ready."""

    def __init__(
        self, model: ctypes.CDLL, geometry: Geometry, gate: Gate | None, *, pixels_per_clock: int = 1
    ) -> None:
        settings = gate is None, (gate and gate.threshold) or 0
        self._model = model
        self._bench = model.bench_open(geometry.pixel_bits, pixels_per_clock, patience(geometry), *settings)
        weakref.finalize(self, model.bench_close, self._bench)

    @property
    def clock(self) -> int:
        """The clocks run so far."""
        return int(self._model.bench_clock(self._bench))

    def send(self, picture: Array) -> None:
        """Offer one frame with no gaps, until its last pixel is taken or the core hangs."""
        height, width = picture.shape
        batch = max(_BATCH // width, 1)
        with progress("simulating the gateware", height, "row") as bar:
            for top in range(0, height, batch):
                rows = np.ascontiguousarray(picture[top : top + batch], np.uint16)
                if not self._model.bench_send(self._bench, rows.ctypes.data, width, len(rows), top == 0):
                    return
                bar.update(len(rows))

    def receive(self) -> bytes:
        """All the output up to the end of the last frame's packet. A core that hangs sends too little."""
        length = c_size_t()
        start = self._model.bench_receive(self._bench, ctypes.byref(length))
        return ctypes.string_at(start, length.value)


def patience(geometry: Geometry) -> int:
    """More clocks than the core needs to clear its RAMs, or to send a packet with every byte escaped."""
    return geometry.measurements * (2 * geometry.word_bytes + 3) + 4 * geometry.width + 500
