"""The stream in which a board's two sources, the camera and the host, offer pixels."""

from amaranth.lib import data, stream


def source_signature(pixel_bits: int) -> stream.Signature:
    """Pixels whose source knows where a frame ends.

    ``first`` and ``final`` mark a frame's first and last pixel, and ``last`` each line's last. ``bad`` says
    that pixels of this frame were lost or damaged.
    """
    return stream.Signature(
        data.StructLayout({"data": pixel_bits, "first": 1, "last": 1, "final": 1, "bad": 1})
    )
