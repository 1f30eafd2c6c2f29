"""Ports that are not plain POSIX devices."""

import os
import socket
import termios
import threading
from contextlib import closing, suppress

import numpy as np
import pytest
import serial
from serial import rfc2217

from starfold import InputError, reference
from starfold.geometry import Geometry
from starfold.host.link import Link
from starfold.host.port import open_port

WIRE = bytes(reference.packet(np.full((4, 6), 255), Geometry(6, 4, (2, 3), 8)))


def serve(listener):
    """An RFC 2217 server whose board sends a packet for each ``!``."""
    with suppress(OSError), listener.accept()[0] as connection, connection.makefile("wb", 0) as writer:
        manager = rfc2217.PortManager(serial.serial_for_url("loop://"), writer)
        while received := connection.recv(1024):
            if b"!" in b"".join(manager.filter(received)):
                writer.write(b"".join(manager.escape(WIRE)))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_board_is_reached_through_an_rfc_2217_server():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, args=[listener], daemon=True).start()
        with closing(
            open_port(f"rfc2217://127.0.0.1:{listener.getsockname()[1]}?timeout=60", 3_000_000)
        ) as port:
            port.write(b"!")
            assert bytes(Link(port, pytest.fail, baud=3_000_000, timeout_s=60).receive()) == WIRE


def test_a_server_that_is_not_listening_gets_one_line():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"cannot open it: .*refused"):
            open_port(f"rfc2217://127.0.0.1:{reserved.getsockname()[1]}", 3_000_000)


def test_a_port_with_windows_small_buffer_is_given_a_large_one(monkeypatch):
    sizes = []

    def set_buffer_size(self, rx_size=4096, tx_size=None):
        sizes.append((self.is_open, rx_size))

    monkeypatch.setattr(
        type(serial.serial_for_url("loop://")), "set_buffer_size", set_buffer_size, raising=False
    )
    open_port("loop://", 3_000_000).close()
    assert sizes == [(True, 1 << 20)]


def test_a_rate_that_the_c_library_refuses_is_named(monkeypatch):
    """As glibc 2.42 refuses pyserial 3.5's way of setting an unusual one."""

    def refuse(*_):
        raise termios.error(22, "Invalid argument")

    monkeypatch.setattr(termios, "tcsetattr", refuse)
    ends = os.openpty()
    with pytest.raises(InputError, match="cannot be set to 750000 baud; build and capture with a standard"):
        open_port(os.ttyname(ends[1]), 750_000)
    for end in ends:
        os.close(end)


@pytest.mark.parametrize(
    "error, cause",
    [
        ("FileNotFoundError(2, 'Le fichier est introuvable.', None, 2)", "there is no such port; try"),
        ("PermissionError(13, 'Access is denied.', None, 5)", "another program is using it"),
        ("OSError(22, 'The semaphore timeout period has expired.', None, 121)", "semaphore timeout"),
    ],
)
def test_windows_errors_are_named_though_they_have_no_errno(monkeypatch, error, cause):
    def refuse(self):
        raise serial.SerialException(f"could not open port 'COM4': {error}")

    monkeypatch.setattr(serial.Serial, "open", refuse)
    with pytest.raises(InputError, match=cause):
        open_port("COM4", 3_000_000)
