"""Say what a board's camera pins show when its frames are malformed or absent, and what would mend it."""

from dataclasses import replace

from starfold.host.link import Link
from starfold.host.sensor import known_sensor, setup_fault
from starfold.protocol import Command
from starfold.status import Status

_LOOK_S = 0.02
#: The bits of ``Status.levels``. A sound camera shows the first three, and few show the last.
_GAP, _PIXEL, _BLANKING, _PIXEL_IN_BLANKING = 1, 2, 4, 8
#: Which pins are reversed, by the one pair of levels that never shows.
_REVERSED = {_PIXEL: ("vsync",), _BLANKING: ("href",), _GAP: ("href", "vsync")}
_ALL = _GAP | _PIXEL | _BLANKING | _PIXEL_IN_BLANKING


def diagnose(link: Link, patience_s: float) -> str:
    """Watch the pins for up to a frame or ``patience_s``."""
    board, status = link.survey()
    if fault := setup_fault(link, status, known_sensor(status)):
        return fault
    levels, deadline = 0, link.clock() + patience_s
    while True:
        link.pause(_LOOK_S)
        status = link.request(Command.STATUS)
        levels |= status.levels
        is_whole = levels.bit_count() >= 3 and (status.lines or not levels & _PIXEL)
        if is_whole or not status.pixel_rate or link.clock() > deadline:
            return explain(replace(status, levels=levels), board.width, board.height)


def explain(seen: Status, width: int, height: int) -> str:
    """What a board that takes ``width`` × ``height`` pixels saw, and the likeliest cure."""
    if not seen.pixel_rate:
        return "the board sees no pixel clock; check the camera's power, xclk and pclk"
    clock = f"a pixel clock of {seen.pixel_clock_hz / 1e6:.3g} MHz"
    for pin, high in ("vsync", _BLANKING | _PIXEL_IN_BLANKING), ("href", _PIXEL | _PIXEL_IN_BLANKING):
        if not (seen.levels & high and seen.levels & ~high):
            return (
                f"the board sees {clock}, but {pin} never changes; check that wire and that the camera "
                "streams, or raise --timeout"
            )
    if pins := _REVERSED.get(_ALL & ~seen.levels):
        options = (f"--{'no-' if getattr(seen, f'invert_{pin}') else ''}invert-{pin}" for pin in pins)
        return f"the board sees {clock}, with {' and '.join(pins)} reversed; build with {' '.join(options)}"
    columns = seen.line_clocks // (2 if seen.yuv else 1)
    return f"the board sees {columns}x{seen.lines} pixels and {clock}; {_cure(seen, columns, width, height)}"


def _cure(seen: Status, columns: int, width: int, height: int) -> str:
    is_covered = columns >= seen.left + width and seen.lines >= seen.top + height
    if (columns, seen.lines) == (width, height) or (seen.cropped and is_covered):
        if seen.pixel_clock_hz / (2 if seen.yuv else 1) > seen.clock_hz:
            return f"that outruns its own {seen.clock_hz / 1e6:g} MHz, so slow the camera's clock"
        return (
            "that suits it, so look for noise on the wires, try the other --invert-pclk, or raise --timeout"
        )
    if seen.has_sensor:
        return "correct the size or the start-up list in the --sensor file, and build again"
    if not seen.yuv and (columns, seen.lines) == (2 * width, height):
        return "if the camera sends YUV, build with --yuv first or --yuv second"
    if seen.cropped:
        return f"build with a --size and --crop that lie within that, not from {seen.left},{seen.top}"
    return f"build with --size {columns}x{seen.lines}" + (", or add --crop 0,0" if is_covered else "")
