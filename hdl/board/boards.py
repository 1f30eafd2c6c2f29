"""The one table of boards. Their camera pins and clocks are in ``constraints/``."""

from dataclasses import dataclass, replace

from starfold.hdl.tools.flow import ECP5, GW1NR9, UP5K, Part


@dataclass(frozen=True)
class Board:
    """``platform`` is the class in amaranth-boards, and ``loader`` the board's name in openFPGALoader.

    ``constraints`` is the stem of its file in ``constraints/``.
    """

    platform: str
    part: Part
    block_rams: int
    constraints: str
    loader: str

    @property
    def has_spram(self) -> bool:
        """Whether packets can wait in a large single-port RAM, and so take no block RAM."""
        return self.part == UP5K


def _ulx3s(size: int, block_rams: int) -> Board:
    part = replace(ECP5, name=f"LFE5U-{size}F-6BG381", device=(f"--{size}k", *ECP5.device[1:]))
    return Board(f"ulx3s.ULX3S_{size}F_Platform", part, block_rams, "ulx3s", "ulx3s")


BOARDS = {
    "icebreaker": Board("icebreaker.ICEBreakerPlatform", UP5K, 30, "icebreaker", "ice40_generic"),
    "ulx3s": _ulx3s(25, 56),
    "ulx3s-12f": _ulx3s(12, 32),
    "ulx3s-45f": _ulx3s(45, 108),
    "ulx3s-85f": _ulx3s(85, 208),
    "tangnano9k": Board("tang_nano_9k.TangNano9kPlatform", GW1NR9, 26, "tangnano9k", "tangnano9k"),
}
