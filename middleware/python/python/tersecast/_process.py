"""Ties the nodes to the life of the process: closes them at exit, and leaves them to the parent at a fork."""

import atexit
import contextlib
import os
import sys
import threading

from . import _native
from ._logging import Forwarder

# `multiprocessing` runs its finalizers from the highest priority down. Its own lowest is -100.
LAST_FINALIZER_PRIORITY = -1000

_forwarder = Forwarder()
_has_worker_hook = False


def install_hooks() -> None:
    """Registers for exits and forks. Exit handlers that the app registers later run before ours."""
    atexit.register(_close_all)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=_native.before_fork,
            after_in_parent=_native.after_fork_in_parent,
            after_in_child=_after_fork_in_child,
        )


def prepare_to_start() -> None:
    """Makes this process ready for a node, a link or a tap."""
    global _has_worker_hook

    _forwarder.start()

    # A worker of `multiprocessing` may end without running exit handlers, but does run that module's finalizers.
    if not _has_worker_hook and "multiprocessing" in sys.modules:
        import multiprocessing.util

        if multiprocessing.parent_process() is not None:
            multiprocessing.util.Finalize(None, _close_all_in_worker, exitpriority=LAST_FINALIZER_PRIORITY)
            _has_worker_hook = True
            # A thread may outlive the worker's function, and start its first node after the finalizers have run.
            if multiprocessing.util.is_exiting():
                _start_closer()


def _after_fork_in_child() -> None:
    global _forwarder, _has_worker_hook

    _native.after_fork_in_child()
    _forwarder = Forwarder()
    _has_worker_hook = False


def _close_all() -> None:
    try:
        _native.close_all()
    finally:
        _forwarder.stop()


def _close_all_in_worker() -> None:
    if not _other_threads():
        _close_all()
        return

    _start_closer()


class _Closer(threading.Thread):
    """Closes the nodes once the worker's other threads, which may be using them, have ended."""

    def run(self) -> None:
        while threads := _other_threads():
            threads[0].join()
        _close_all()


def _start_closer() -> None:
    # The worker waits for every thread that is not a daemon. Starting one fails only if the interpreter is exiting in
    # the usual way, and then the exit handler closes the nodes.
    with contextlib.suppress(RuntimeError):
        _Closer(name="tersecast-exit", daemon=False).start()


def _other_threads() -> list[threading.Thread]:
    """Returns the other threads that an exit waits for."""
    exempt = (threading.current_thread(), threading.main_thread())
    threads = [thread for thread in threading.enumerate() if not thread.daemon and thread not in exempt]
    return [thread for thread in threads if not isinstance(thread, _Closer)]
