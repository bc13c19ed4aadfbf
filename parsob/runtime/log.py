"""What a run says on standard error: a live line on a terminal, plain lines in a batch log."""

from __future__ import annotations

import math
import os
import sys
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from parsob.solution import Step

_LIVE_EVERY, _PLAIN_EVERY = 0.1, 10.0  # seconds


class Log:
    """All ranks make the same calls, and the one that `speaks` prints. Printing never raises.

    Without `chatty`, only what the user must know is said.
    """

    def __init__(
        self, *, speaks: bool, chatty: bool = True, listener: Callable[[Step], None] | None = None
    ) -> None:
        self._listener = listener
        self._speaks = speaks
        self._chatty = chatty
        self._live = _on_terminal()
        self._shown = 0  # the live line's length
        self._last = -math.inf
        self._topics: set[Hashable] = set()
        self._said: set[str] = set()

    def say(self, text: str) -> None:
        self.clear()
        self._write(f"parsob: {text}\n")

    def once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self.say(text)

    def note(self, text: str) -> None:
        if self._chatty:
            self.say(text)

    def step(self, step: Step) -> None:
        """Collective: passes a step of the solve to the host program, if that listens."""
        if self._listener:
            self._listener(step)

    def progress(self, text: str, topic: Hashable) -> None:
        """Shown if the topic is new, or the last line is old."""
        now, pause = time.monotonic(), _LIVE_EVERY if self._live else _PLAIN_EVERY
        if not self._chatty or (topic in self._topics and now - self._last < pause):
            return
        self._topics.add(topic)
        self._last = now
        if self._live:
            text = text[: _columns() - 1]
            self._write("\r" + text.ljust(self._shown))
            self._shown = len(text)
        else:
            self._write(text + "\n")

    def clear(self) -> None:
        if self._shown:
            self._write("\r" + " " * self._shown + "\r")
            self._shown = 0

    def _write(self, text: str) -> None:
        # A reader that has gone away is no reason to lose a solve.
        if self._speaks and sys.stderr is not None:
            with suppress(OSError, ValueError):
                sys.stderr.write(text)
                sys.stderr.flush()


def _on_terminal() -> bool:
    """mpiexec hides the terminal from its ranks, so the environment can vouch for one."""
    choice = os.environ.get("PARSOB_PROGRESS")
    if choice in ("live", "plain"):
        return choice == "live"
    return sys.stderr is not None and sys.stderr.isatty()


def _columns() -> int:
    try:
        return os.get_terminal_size(2).columns or 80
    except OSError:
        return 80
