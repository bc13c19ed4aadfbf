"""Signals that ask a run to save its work and stop."""

from __future__ import annotations

import signal
import time

_INSISTING = 1.0  # seconds; a launcher may pass on one Ctrl-C twice


class StopSignals:
    """Catches USR1, TERM and INT for the rest of the process, so only commands make one."""

    def __init__(self) -> None:
        self.received = 0  # the number of the first signal
        self._when = 0.0
        for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._catch)
            signal.siginterrupt(number, False)  # MPI and HDF5 do not expect EINTR

    def _catch(self, number: int, _: object) -> None:
        if not self.received:
            self.received, self._when = number, time.monotonic()
        elif number == signal.SIGINT and time.monotonic() - self._when > _INSISTING:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
