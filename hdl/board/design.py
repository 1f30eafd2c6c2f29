"""What a user chooses of a board's gateware, and what follows from that."""

from dataclasses import KW_ONLY, dataclass, field

from starfold import protocol, status
from starfold.errors import InputError
from starfold.gating import AREA, GateKind, check_width
from starfold.geometry import MAX_SIDE, Geometry
from starfold.hdl.board.dvp import QUEUE_PIXELS, Polarity
from starfold.hdl.board.raster import Window
from starfold.sensors.description import Sensor

#: The buffer grows by the size of the ECP5's and the GW1N's block RAMs.
_BUFFER_STEP = 2048
#: The clocks between frames that do not grow with the design: the camera's queue, pipelines and the header.
_FIXED_CLOCKS = QUEUE_PIXELS + 200
#: The clocks that a row is taken to have to spare, where no sensor file says.
_SPARE_CLOCKS = 80
_WIDEST_STRIP = 64


@dataclass(frozen=True)
class Design:
    """``corner`` and ``yuv`` are those of the camera's ``Window``, whose size is the geometry's."""

    geometry: Geometry
    gate: GateKind | None
    baud: int = protocol.DEFAULT_BAUD
    polarity: Polarity = field(default_factory=Polarity)
    _: KW_ONLY
    corner: tuple[int, int] | None = None
    yuv: str | None = None
    sensor: Sensor | None = None
    least_buffer_bytes: int = 0

    def __post_init__(self) -> None:
        if self.gate:
            check_width(self.gate, self.geometry.width)
        if self.baud < 1:
            raise InputError(f"the baud rate must be positive, not {self.baud}")
        (left, top), width, height = self.corner or (0, 0), self.geometry.width, self.geometry.height
        frame = (self.sensor.picture.width, self.sensor.picture.height) if self.sensor else (MAX_SIDE,) * 2
        if left + width > frame[0] or top + height > frame[1]:
            owner = f"{self.sensor.name}'s" if self.sensor else "the largest frame,"
            raise InputError(
                f"{width}x{height} pixels from {left},{top} do not lie within {owner} {frame[0]}x{frame[1]}"
            )

    @property
    def window(self) -> Window:
        return Window(self.geometry.width, self.geometry.height, self.corner, self.yuv)

    @property
    def buffer_bytes(self) -> int:
        """Room for one packet, and an eighth more for its header and escapes."""
        sums = self.geometry.measurements * self.geometry.word_bytes
        return max((sums * 9 // 8 // _BUFFER_STEP + 1) * _BUFFER_STEP, self.least_buffer_bytes)

    @property
    def blanking_clocks(self) -> int:
        """System clocks between frames that are enough to finish the fold and move it to the buffer."""
        geometry = self.geometry
        rows = 4 if self.gate == AREA else 2  # those that the gate holds, and one to spare
        return geometry.measurements * (geometry.word_bytes + 1) + rows * geometry.width + _FIXED_CLOCKS

    def strip_columns(self, clock_hz: float) -> int:
        """The widest strip of a snapshot that the buffer holds, and that a row has the time for."""
        geometry, spare = self.geometry, _SPARE_CLOCKS
        if self.sensor:
            spare = self.sensor.picture.row_clocks * self.sensor.divider(clock_hz) - geometry.width
        septets = status.septets(geometry.pixel_bits)
        room = (self.buffer_bytes - status.BARE_BYTES) // (septets * geometry.height)
        # A septet takes two clocks, and one more now and then while the buffer is read.
        most = max(min(room, spare // (2 * septets + 1), _WIDEST_STRIP), 1)
        return 1 << most.bit_length() - 1
