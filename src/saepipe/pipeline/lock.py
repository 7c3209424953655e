"""One run at a time in a results folder. The system holds the lock, so it ends with the process, however that ends."""

import errno
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from saepipe._errors import InputError
from saepipe.pipeline.plan import Plan

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)  # some clusters' file systems have none


def _take(file: IO[str]) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def locked(plan: Plan) -> Iterator[bool]:
    """Tells whether the file system could lock at all."""
    Path(plan.work).mkdir(parents=True, exist_ok=True)
    holder = Path(plan.work, "lock.txt")
    with Path(plan.work, "lock").open("a") as file:
        try:
            _take(file)
            is_held = True
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                who = f" ({holder.read_text(encoding='utf-8')})" if holder.exists() else ""
                raise InputError(
                    f"The folder '{plan.results}' is locked: another run is using it{who}. "
                    "Wait for that run or stop it, or give this config a results folder of its own."
                ) from None
            is_held = False
        with suppress(OSError):
            holder.write_text(f"process {os.getpid()} on {socket.gethostname()}", encoding="utf-8")
        yield is_held
