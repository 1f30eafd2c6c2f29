"""Open a serial port, or say why it cannot be opened."""

import errno
import os
import re
from typing import Protocol, cast

from starfold.errors import InputError, require

#: The longest that one read waits, and so the longest that a link's ``stop`` goes unnoticed.
_POLL_S = 0.05
_WRITE_TIMEOUT_S = 5.0
#: The most that is written at once.
PIECE_BYTES = 4096
#: Windows gives a port a buffer of less than one packet unless it is asked for more.
_RECEIVE_BYTES = 1 << 20
#: On Windows pyserial gives the cause only as text, and a port that is in use is one that is denied.
_WINDOWS_CODES = {"FileNotFoundError": errno.ENOENT, "PermissionError": errno.EBUSY}


class Port(Protocol):
    """The part of pyserial's ``Serial`` that a link uses."""

    @property
    def in_waiting(self) -> int: ...
    def read(self, size: int) -> bytes: ...
    def write(self, data: bytes) -> object: ...
    def close(self) -> None: ...


def open_port(name: str, baud: int) -> Port:
    """Open a serial port by its name, or by one of pyserial's URLs."""
    serial = require("serial", "capture")
    try:
        port = serial.serial_for_url(name, baud, timeout=_POLL_S, exclusive=True, do_not_open=True)
        # This handler refuses a timeout for writes, and has one of its own.
        if not name.lower().startswith("rfc2217://"):
            port.write_timeout = _WRITE_TIMEOUT_S
        port.open()
        if hasattr(port, "set_buffer_size"):
            port.set_buffer_size(rx_size=_RECEIVE_BYTES, tx_size=PIECE_BYTES)
    # Each platform has errors of its own, such as ``termios.error``, and they share no narrower base.
    except Exception as error:
        raise InputError(f"{name}: cannot open it: {_cause(error, name, baud)}") from error
    return cast(Port, port)


def _cause(error: Exception, name: str, baud: int) -> str:
    code = error.args[0] if error.args else None
    if quoted := re.search(r": (\w+Error)\(\d", str(error)):
        code = _WINDOWS_CODES.get(quoted[1])
    if code == errno.ENOENT:
        found = [port.device for port in require("serial.tools.list_ports", "capture").comports()]
        return f"there is no such port; try {', '.join([*found, 'sim: for a simulated board'])}"
    if os.path.isfile(name):
        return "it is a file, not a serial port; `starfold solve` reads recordings"
    if code == errno.EACCES:
        return "permission denied; on Linux, join the group that owns the port (often dialout)"
    if code in (errno.EAGAIN, errno.EBUSY):
        return "another program is using it"
    if code == errno.EINVAL:
        return f"it cannot be set to {baud} baud; build and capture with a standard --baud, such as 1000000"
    return os.strerror(code) if isinstance(code, int) else str(error)
