"""Check a board against the reference, by a picture sent over its link."""

from dataclasses import replace

from starfold import protocol, reference
from starfold.errors import InputError
from starfold.host.link import Link, LinkClosed
from starfold.packet import Packet
from starfold.protocol import Description
from starfold.support.arrays import Array
from starfold.support.progress import note

#: A picture is a megabyte or so with no error correction, so a link may well spoil one.
ATTEMPTS = 3


def fit_to_board(name: str, counts: Array, board: Description) -> Array:
    """The picture as the board takes it. Counts that are too large lose their lowest bits."""
    height, width = counts.shape
    if (width, height) != (board.width, board.height):
        raise InputError(
            f"{name}: it is {width}x{height}, but the board takes {board.width}x{board.height}; "
            f"crop it, or build with --size {width}x{height}"
        )
    excess = max(int(counts.max()).bit_length() - board.pixel_bits, 0)
    if excess:
        note(f"{name}: its counts are divided by {1 << excess} to fit the board's {board.pixel_bits} bits")
    return counts >> excess


def fold_on_board(link: Link, picture: Array, pixel_bits: int) -> Packet:
    """Upload a picture until both it and its packet get through whole."""
    command = protocol.picture_command(picture, pixel_bits)
    for attempt in range(1, ATTEMPTS + 1):
        reply = link.upload(command)
        if reply is not None and not reply.faults:
            return reply
        what = "picture was damaged" if reply else "picture or its reply was lost"
        note(f"the {what} on the link (try {attempt} of {ATTEMPTS})")
    raise LinkClosed("no upload got through whole; try another cable, or a build with a lower --baud")


def expected_reply(picture: Array, reply: Packet) -> Packet:
    """The reference's packet, with the board's own moduli, gate, counts of frames and tag."""
    expected = reference.packet(picture, reply.geometry, reply.gate, reply.frame)
    return replace(expected, dropped=reply.dropped, tag=reply.tag)
