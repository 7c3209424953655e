"""Running a report's notebook."""

import json
import os
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import papermill
from traitlets.config import Config

from saepipe._errors import InputError


def run_notebook(source: str, target: Path, parameters: Mapping[str, str]) -> Mapping[str, Any]:
    """In this Python, whatever kernel the user's Jupyter would choose."""
    with tempfile.TemporaryDirectory() as scratch:
        kernel = Path(scratch, "kernels", "python3")
        kernel.mkdir(parents=True)
        command = [
            sys.executable,
            "-m",
            "ipykernel_launcher",
            "-f",
            "{connection_file}",
            "--HistoryManager.enabled=False",
        ]
        (kernel / "kernel.json").write_text(
            json.dumps({"argv": command, "display_name": "Python 3", "language": "python"})
        )
        os.environ["JUPYTER_PATH"] = scratch
        # Local sockets: parallel jobs cannot race for a port, and other users of a cluster node cannot connect.
        sockets = (
            {"KernelManager": {"transport": "ipc", "ip": f"{scratch}/k"}}
            if os.name == "posix" and len(scratch) < 90
            else {}
        )
        try:
            return papermill.execute_notebook(
                source,
                target,
                dict(parameters),
                kernel_name="python3",
                language="python",
                progress_bar=False,
                request_save_on_cell_execute=False,
                start_timeout=300,
                config=Config(sockets),
            )
        except papermill.PapermillExecutionError as error:
            raise InputError(
                f"The notebook '{source}' failed in cell {error.exec_count} with {error.ename}: {error.evalue}. "
                "Open it in Jupyter to mend it."
            ) from None
