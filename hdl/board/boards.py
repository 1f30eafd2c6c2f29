"""The one table of boards. Their camera pins and clocks are in ``constraints/``."""

from dataclasses import dataclass, field, replace

from starfold.errors import InputError
from starfold.hdl.tools.flow import ECP5, GW1NR9, UP5K, Part

#: How far apart the two ends of a UART may be.
_BAUD_TOLERANCE = 0.03


@dataclass(frozen=True)
class Board:
    """``platform`` is the class in amaranth-boards, and ``loader`` the board's name in openFPGALoader.

    ``constraints`` is the stem of its file in ``constraints/``. ``clock_pins`` must be told to use their
    global buffer. ``held_high`` names pins that the board needs driven. ``bridge_baud`` is the rate that an
    FTDI USB bridge divides by 1, by 1.5, or by any number of eighths from 2.
    """

    platform: str
    part: Part
    block_rams: int
    constraints: str
    loader: str
    clock_pins: tuple[str, ...] = ()
    held_high: dict[str, str] = field(default_factory=dict)
    bridge_baud: int | None = None

    @property
    def has_spram(self) -> bool:
        """Whether packets can wait in a large single-port RAM, and so take no block RAM."""
        return self.part == UP5K

    @property
    def loads_sram(self) -> bool:
        """Whether a bitstream can go straight to the FPGA. The iCEBreaker's bridge is wired to its flash."""
        return self.part != UP5K

    def check_baud(self, baud: int) -> None:
        """Refuse a rate that the USB bridge cannot come near enough."""
        if self.bridge_baud is None:
            return
        eighths = max(round(8 * self.bridge_baud / baud), 16)
        rates = [8 * self.bridge_baud / divisor for divisor in (8, 12, eighths)]
        nearest = min(rates, key=lambda rate: abs(rate - baud))
        if abs(nearest / baud - 1) > _BAUD_TOLERANCE:
            raise InputError(f"this board's USB bridge cannot make {baud} baud; it can make {nearest:.0f}")


def _ulx3s(size: int, block_rams: int) -> Board:
    part = replace(ECP5, name=f"LFE5U-{size}F-6BG381", device=(f"--{size}k", *ECP5.device[1:]))
    # With its GPIO 0 left floating, the ESP32's stock firmware may load a bitstream of its own.
    extras = {"wifi_gpio0": "L2"}
    platform = f"ulx3s.ULX3S_{size}F_Platform"
    return Board(platform, part, block_rams, "ulx3s", "ulx3s", held_high=extras, bridge_baud=3_000_000)


BOARDS = {
    "icebreaker": Board(
        "icebreaker.ICEBreakerPlatform",
        UP5K,
        30,
        "icebreaker",
        "ice40_generic",
        clock_pins=("20", "37", "44"),
        bridge_baud=12_000_000,
    ),
    "ulx3s": _ulx3s(25, 56),
    "ulx3s-12f": _ulx3s(12, 32),
    "ulx3s-45f": _ulx3s(45, 108),
    "ulx3s-85f": _ulx3s(85, 208),
    "tangnano9k": Board("tang_nano_9k.TangNano9kPlatform", GW1NR9, 26, "tangnano9k", "tangnano9k"),
}
