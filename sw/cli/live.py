"""Solve and print frames while they are recorded.

The decoder runs in a process of its own, which is this module. On a thread it would hold Python's lock for
longer than a serial port's buffer lasts at 3 Mbaud.
"""

import argparse
import pickle
import queue
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any

from starfold.cli.inputs import Failure, Frame, packet_frame
from starfold.cli.report import Report
from starfold.cli.solving import Result, Solver
from starfold.errors import InputError
from starfold.packet import Packet
from starfold.solution import Solution
from starfold.support.progress import announce, note

#: Frames that may wait, as they do while the decoder starts. Beyond this the oldest are only recorded.
BACKLOG = 256


class LiveSolver:
    """If printing or the decoder fails, the next ``add`` or ``finish`` raises the error."""

    def __init__(self, args: argparse.Namespace) -> None:
        Solver(args)  # Options that it refuses should stop the command before the recording starts.
        self._args, self._unsolved = args, 0
        self._waiting: queue.SimpleQueue[tuple[Packet, int, bool] | None] = queue.SimpleQueue()
        self._report = Report(args.style)
        self._error: Exception | None = None
        # A session of its own keeps the terminal's Ctrl-C from it.
        self._decoder = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def add(self, packet: Packet, number: int, *, bit_exact: bool) -> None:
        if self._error:
            raise self._error
        if self._waiting.qsize() >= BACKLOG:
            with suppress(queue.Empty):
                self._waiting.get_nowait()
                self._unsolved += 1
        self._waiting.put((packet, number, bit_exact))

    def finish(self) -> int:
        """Wait for the frames that are waiting, and return the exit status."""
        self._waiting.put(None)
        self._thread.join(1)
        if self._thread.is_alive():
            announce("solving the last frames; Ctrl-C leaves them")
            self._thread.join()
        if self._error:
            raise self._error
        if self._unsolved:
            note(f"{self._unsolved:,} of the frames came too fast to be solved; `starfold solve` reads them")
        return self._report.status

    def close(self) -> None:
        self._decoder.kill()
        self._waiting.put(None)
        self._thread.join()
        with suppress(OSError), self._decoder:
            pass

    def _work(self) -> None:
        name = str(self._args.output or self._args.port)
        try:
            self._ask(self._args)
            for packet, number, bit_exact in iter(self._waiting.get, None):
                frame = packet_frame(name, packet, number)
                if isinstance(frame, Frame):
                    self._show(self._ask(replace(frame, bit_exact=bit_exact)))
                else:
                    self._report.show(frame)
        except Exception as error:
            self._error = error

    def _show(self, result: Result | Failure) -> None:
        """Print a frame, and what a lens is focused by. That keeps out of a table, and goes to a terminal."""
        self._report.show(result)
        if isinstance(result, Result) and self._args.style:
            announce(f"focus: {_focus(result.solution)}")
        elif isinstance(result, Result):
            print(f"  focus       {_focus(result.solution)}", flush=True)

    def _ask(self, request: object) -> Any:
        requests, replies = self._decoder.stdin, self._decoder.stdout
        assert requests and replies
        try:
            _send(request, requests)
            return pickle.load(replies)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            raise InputError(f"the decoder stopped, with status {self._decoder.wait()}") from error


def _focus(solution: Solution) -> str:
    """A frame with no attitude, as those of a lens far out of focus are, still has its spots."""
    width = f", spot width {solution.spot_px:.2f} px (1 sigma)" if solution.spot_px else ""
    return f"{solution.spots} {'stars' if solution.solved else 'spots'}{width}"


def _send(message: object, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    """Take the options, and then solve frames for as long as they come."""
    solver = Solver(pickle.load(requests))
    _send(None, replies)
    while True:
        _send(solver.solve(pickle.load(requests)), replies)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    pipes, sys.stdout = (sys.stdin.buffer, sys.stdout.buffer), sys.stderr
    with suppress(EOFError, BrokenPipeError):
        _serve(*pipes)
