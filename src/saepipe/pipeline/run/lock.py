"""One run at a time in a results folder. The system holds the lock, so it ends with the process, however that ends."""

import errno
import os
import shutil
import socket
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from saepipe._errors import InputError
from saepipe.pipeline.plan import Plan

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)  # some clusters' file systems have none


def _locked(descriptor: int) -> bool:
    """False where the file system has no locks. If another process holds it, that is an OSError."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in _NO_LOCKS:
            return False
        raise
    return True


def can_lock(plan: Plan) -> bool:
    with tempfile.TemporaryFile(dir=plan.work) as file:
        return _locked(file.fileno())


def lock(plan: Plan, process: int) -> int | None:
    """Returns the descriptor that holds the lock until it is closed, or None where there are no locks."""
    Path(plan.work).mkdir(parents=True, exist_ok=True)
    holder, descriptor = Path(plan.work, "lock.txt"), os.open(Path(plan.work, "lock"), os.O_WRONLY | os.O_CREAT, 0o666)
    is_held = False
    try:
        is_held = _locked(descriptor)
    except OSError:
        who = f" ({holder.read_text(encoding='utf-8')})" if holder.exists() else ""
        raise InputError(
            f"The folder '{plan.results}' is locked: another run is using it{who}. "
            "Wait for that run or stop it, or give this config a results folder of its own."
        ) from None
    finally:
        if not is_held:
            os.close(descriptor)
    with suppress(OSError):
        holder.write_text(f"process {process} on {socket.gethostname()}", encoding="utf-8")
    return descriptor if is_held else None


def take_folder(plan: Plan, snapshot: Path, process: int) -> None:
    """For the life of this process. Jobs that an earlier run left in a queue find their snapshot gone, and end."""
    if lock(plan, process) is not None:
        for other in [path for path in snapshot.parent.iterdir() if path.name != snapshot.name]:
            shutil.rmtree(other) if other.is_dir() else other.unlink(missing_ok=True)
