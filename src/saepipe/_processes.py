"""Processes that end when the one they work for does, even if that is killed and can tell nobody."""

import contextlib
import os
import threading
import time

import psutil

_POLL_SECONDS = 0.2


def end_descendants(pid: int) -> None:
    with contextlib.suppress(psutil.Error):
        for descendant in psutil.Process(pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                descendant.kill()


def end_with(pid: int) -> None:
    """When that process is gone, end this one and all that it has started."""

    def watch() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(pid)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_POLL_SECONDS)
        end_descendants(os.getpid())
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
