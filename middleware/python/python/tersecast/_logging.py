"""Passes the library's log lines to the logger "tersecast".

A node's own threads never run Python code. They queue their lines, and one daemon thread logs them.
"""

import logging
import threading

from . import _native

# How soon a change of the logger's level takes effect, if no node starts meanwhile.
LEVEL_CHECK_MILLISECONDS = 1000

# How long an exit waits for the thread, in case one of the app's handlers is stuck.
STOP_SECONDS = 2.0

logger = logging.getLogger("tersecast")
# Whether a library's log is shown is up to the app.
logger.addHandler(logging.NullHandler())


class Forwarder:
    """The thread that logs the queued lines."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None
        self._is_stopped = False

    def start(self) -> None:
        """Gives the library the logger's level, and starts the thread unless it has been started."""
        _native.set_log_level(logger.getEffectiveLevel())
        with self._lock:
            if self._thread is not None or self._is_stopped:
                return
            thread = threading.Thread(target=self._run, name="tersecast-log", daemon=True)
            try:
                thread.start()
            except RuntimeError:
                # The interpreter is exiting, or is out of threads. The lines wait for `stop`.
                return
            self._thread = thread

    def stop(self) -> None:
        """Ends the thread, and logs what is left."""
        self._is_stopped = True
        if self._thread is not None:
            _native.interrupt_log_reader()
            self._thread.join(STOP_SECONDS)
        _forward(wait_milliseconds=0)

    def _run(self) -> None:
        while not self._is_stopped:
            _forward(LEVEL_CHECK_MILLISECONDS)
            _native.set_log_level(logger.getEffectiveLevel())


def _forward(wait_milliseconds: int) -> None:
    for level, text in _native.take_log_lines(wait_milliseconds):
        logger.log(level, "%s", text)
