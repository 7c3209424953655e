"""The processes that do the jobs. One does many in turn, since most jobs take less time than the imports."""

import contextlib
import json
import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from queue import Empty, LifoQueue
from typing import Any

# -P keeps the working directory off the path, where a user's statistics.py would hide Python's.
PYTHON = (sys.executable, "-P")
_SIGNALS = {2: "was interrupted", 9: "was killed, as happens when memory runs out", 15: "was told to stop"}


class _Worker:
    def __init__(self, snapshot: Path) -> None:
        self.process = subprocess.Popen(
            [*PYTHON, "-m", "saepipe.pipeline", str(snapshot)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={name: value for name, value in os.environ.items() if name != "PYTHONSAFEPATH"},
            text=True,
        )

    def ask(self, request: Mapping[str, Any]) -> dict[str, Any]:
        requests, replies = self.process.stdin, self.process.stdout
        if requests and replies:
            with contextlib.suppress(OSError):
                print(json.dumps(request), file=requests, flush=True)
            if reply := replies.readline():
                return json.loads(reply)
        code = self.process.wait()
        cause = _SIGNALS.get(-code, f"ended with code {code}")
        return {"error": f"The job's process {cause}.", "is_spent": True}

    def stop(self) -> None:
        """It ends when its input does."""
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()
        self.process.wait()


class Workers:
    """There are as many as there have been jobs at one time."""

    def __init__(self, snapshot: Path) -> None:
        self._snapshot = snapshot
        self._idle: LifoQueue[_Worker] = LifoQueue()

    def run(self, request: Mapping[str, Any]) -> str | None:
        """Returns the job's error, if it had one."""
        try:
            worker = self._idle.get_nowait()
        except Empty:
            worker = _Worker(self._snapshot)
        reply = worker.ask(request)
        if reply["is_spent"]:
            worker.stop()
        else:
            self._idle.put(worker)
        return reply["error"]

    def stop(self) -> None:
        while not self._idle.empty():
            self._idle.get().stop()
