"""The whole core: pixels in, ``.sfm`` packets out."""

from amaranth import Cat, Module, Mux
from amaranth.build import Platform
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from starfold.errors import InputError
from starfold.gating import AREA, MIN_AREA_WIDTH, MIN_WIDTH, ROW, Gate
from starfold.geometry import Geometry
from starfold.hdl import streams
from starfold.hdl.fold import FoldLane
from starfold.hdl.framing import Framer
from starfold.hdl.gates.area import AreaGate
from starfold.hdl.gates.row import RowGate
from starfold.hdl.gates.stepping import PixelGate
from starfold.hdl.packetiser import Packetiser
from starfold.packet import GateMode

PIXELS_PER_CLOCK = (1, 2, 4, 8, 16, 24)
#: For each number of pixels a clock that the gates take, the narrowest rows that outlast their pipelines.
_LEAST_WIDTHS = {1: {ROW: MIN_WIDTH, AREA: MIN_AREA_WIDTH}, 2: {ROW: 32, AREA: 128}, 4: {ROW: 64, AREA: 192}}


class Core(wiring.Component):
    """Send ``bytes(reference.packet(...))`` for each well-formed frame on ``i``, and flag any other.

    While ``idle`` is high a start of frame is taken at once, and the frame then runs at a beat every clock.
    Between frames, and after reset, ``i.ready`` holds the next start off while the sums are read out.

    With ``gate``, which is of the ``gate_kind`` ``"row"`` or ``"area"``, the inputs ``gate_bypass`` and
    ``gate_threshold`` (0 for automatic) are sampled as each frame starts.

    If ``tagged``, each packet carries the input ``tag``, which must hold while it is sent.
    """

    def __init__(
        self,
        geometry: Geometry,
        *,
        gate: bool,
        gate_kind: str = ROW,
        pixels_per_clock: int = 1,
        tagged: bool = False,
    ) -> None:
        if pixels_per_clock not in PIXELS_PER_CLOCK:
            raise InputError(f"the core takes 1, 2, 4, 8, 16 or 24 pixels a clock, not {pixels_per_clock}")
        if gate:
            _check_gate(geometry, gate_kind, pixels_per_clock)
        self.geometry, self.gate, self.pixels_per_clock = geometry, gate, pixels_per_clock
        self.gate_kind = gate_kind
        kind = AreaGate if gate_kind == AREA else RowGate
        self.pixel_gate = kind(geometry, pixels_per_clock=pixels_per_clock) if gate else None
        self.framer = Framer(geometry, pixels_per_clock=pixels_per_clock)
        self.lanes = [FoldLane(geometry, p, pixels_per_clock=pixels_per_clock) for p in geometry.moduli]
        self.packetiser = Packetiser(geometry, tagged=tagged)
        self.chain = streams.Chain(len(self.packetiser.i.p.data), len(self.lanes))
        i = streams.pixels(geometry.pixel_bits, pixels_per_clock, marks=streams.UNCHECKED)
        settings = {"gate_bypass": In(1), "gate_threshold": In(geometry.pixel_bits)} if gate else {}
        settings |= {"tag": In(len(self.packetiser.tag))} if tagged else {}
        super().__init__({"i": In(i), "o": Out(streams.words(8)), "idle": Out(1)} | settings)

    @property
    def latency(self) -> int:
        """Clocks from a sound frame's last beat to its packet's first byte, if no further beat is offered."""
        return self.framer.report_latency + self.packetiser.latency

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.framer = framer = self.framer
        m.submodules.packetiser = packetiser = self.packetiser
        m.submodules.chain = chain = self.chain
        wiring.connect(m, wiring.flipped(self.i), framer.i)
        pixels = self._gated(m, self.pixel_gate) if self.pixel_gate else framer.o

        for modulus, lane, sums in zip(self.geometry.moduli, self.lanes, chain.i, strict=True):
            m.submodules[f"lane_{modulus}"] = lane
            wiring.connect(m, pixels, lane.i)
            streams.join(m, lane.o, sums)
        m.d.sync += framer.empty.eq(Cat(lane.idle for lane in self.lanes).all())
        m.d.comb += self.idle.eq(framer.idle & framer.i.ready)

        if packetiser.tagged:
            m.d.comb += packetiser.tag.eq(self.tag)
        wiring.connect(m, framer.report, packetiser.report)
        wiring.connect(m, chain.o, packetiser.i)
        wiring.connect(m, packetiser.o, wiring.flipped(self.o))
        return m

    def _gated(self, m: Module, gate: PixelGate) -> stream.Interface:
        """Put the gate behind the framer, and return its output."""
        m.submodules.gate = gate
        framer, packetiser = self.framer, self.packetiser
        wiring.connect(m, framer.o, gate.i)
        with m.If(framer.idle):
            m.d.sync += [
                gate.bypass.eq(self.gate_bypass),
                gate.threshold.eq(Mux(self.gate_bypass, 0, self.gate_threshold)),
            ]
        fixed, automatic = (GateMode.of(Gate(threshold, kind=self.gate_kind)) for threshold in (1, None))
        on = Mux(gate.threshold.any(), fixed, automatic)
        m.d.sync += packetiser.gate.eq(Mux(gate.bypass, GateMode.OFF, on))
        m.d.comb += packetiser.threshold.eq(gate.threshold)
        return gate.o


def _check_gate(geometry: Geometry, kind: str, count: int) -> None:
    Gate(kind=kind).check(geometry)
    if count not in _LEAST_WIDTHS:
        raise InputError(f"the gate takes 1, 2 or 4 pixels a clock, not {count}; use --no-gate")
    least = _LEAST_WIDTHS[count][kind]
    if geometry.width % count or geometry.width < least:
        raise InputError(
            f"at {count} pixels a clock the {kind} gate needs a width of {least} or more that is a multiple "
            f"of {count}, not {geometry.width}; take fewer a clock, or use --no-gate"
        )
