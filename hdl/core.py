"""The whole core: pixels in, ``.sfm`` packets out."""

from amaranth import Cat, Module, Mux
from amaranth.build import Platform
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from starfold.errors import InputError
from starfold.gating import AREA, Gate, GateKind, check_width, default_kind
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


class Core(wiring.Component):
    """Send ``bytes(reference.packet(...))`` for each well-formed frame on ``i``, and flag any other.

    While ``idle`` is high a start of frame is taken at once, and the frame then runs at a beat every clock.
    Between frames, and after reset, ``i.ready`` holds the next start off while the sums are read out.

    ``gate`` is a ``GateKind``, or true for the one that ``gate_kind`` names or else the default. With a gate,
    the inputs ``gate_bypass`` and ``gate_threshold`` (0 for automatic) are sampled as each frame starts.

    If ``tagged``, each packet carries the input ``tag``, which must hold while it is sent.
    """

    def __init__(
        self,
        geometry: Geometry,
        *,
        gate: GateKind | bool | None,
        gate_kind: str | None = None,
        pixels_per_clock: int = 1,
        tagged: bool = False,
    ) -> None:
        if pixels_per_clock not in PIXELS_PER_CLOCK:
            raise InputError(f"the core takes 1, 2, 4, 8, 16 or 24 pixels a clock, not {pixels_per_clock}")
        self.geometry, self.pixels_per_clock = geometry, pixels_per_clock
        self.gate: GateKind | None = None
        if gate:
            named = gate if isinstance(gate, str) else gate_kind
            self.gate = GateKind(named or default_kind(geometry.width, pixels_per_clock))
            check_width(self.gate, geometry.width, pixels_per_clock)
        kind = AreaGate if self.gate == AREA else RowGate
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
        fixed, automatic = (GateMode.of(Gate(threshold, kind=self.gate)) for threshold in (1, None))
        on = Mux(gate.threshold.any(), fixed, automatic)
        m.d.sync += packetiser.gate.eq(Mux(gate.bypass, GateMode.OFF, on))
        m.d.comb += packetiser.threshold.eq(gate.threshold)
        return gate.o
