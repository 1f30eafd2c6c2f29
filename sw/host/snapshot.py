"""Fetch a raw picture from a board, one strip of columns from each of several frames."""

import numpy as np

from starfold import status
from starfold.host.link import Link, LinkClosed, NoFrames
from starfold.protocol import Command, Description
from starfold.support.arrays import Array
from starfold.support.progress import progress

ATTEMPTS = 3


def take_snapshot(link: Link, board: Description, strip_columns: int) -> Array:
    """The camera's counts. The board folds none of its frames meanwhile."""
    picture = np.zeros((board.height, board.width), np.uint8 if board.pixel_bits <= 8 else np.uint16)
    starts = range(0, board.width, strip_columns)
    with progress("taking the snapshot", len(starts), "strip") as bar:
        for index, left in enumerate(starts):
            strip = picture[:, left : left + strip_columns]
            strip[:] = _strip(link, index, strip.size, board.pixel_bits).reshape(strip.shape)
            bar.update()
    link.request(Command.STATUS)  # It gives the camera back to the core.
    return picture


def _strip(link: Link, index: int, pixels: int, pixel_bits: int) -> Array:
    septets = status.septets(pixel_bits)
    for _ in range(ATTEMPTS):
        reply = link.strip(index)
        if reply and not reply.overrun and len(reply.pixels) == pixels * septets:
            parts = np.frombuffer(reply.pixels, np.uint8).reshape(pixels, septets)
            return np.asarray(parts @ (1 << status.SEPTET * np.arange(septets)))
    if reply is None:
        raise LinkClosed("no strip of the snapshot got through whole; try another cable, or a lower --baud")
    if reply.overrun:
        raise LinkClosed("the board lost pixels of the snapshot; give the camera's rows more blanking")
    raise NoFrames("the snapshot's frames are malformed")
