"""The terminal or log of a run, where `saepipe run` shows progress in place of Snakemake's own account."""

import contextlib
import sys
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TextIO

from saepipe._errors import counted


@dataclass
class Console:
    """What the command line and the workflow, which it runs in the same process, tell each other."""

    config_files: list[str] = field(default_factory=list)  # past Snakemake's less forgiving reader
    is_quiet: bool = False
    stream: TextIO | None = None
    has_explained: bool = False  # the outcome, so that Snakemake's account of it is not needed
    inputs_changed: bool = False

    def say(self, text: str) -> None:
        if text:
            print(text, file=self.stream or sys.stderr, flush=True)


console = Console()


class Progress:
    """A bar on a terminal, and a line for each finished analysis."""

    def __init__(self, analysis_of_job: Mapping[Any, str | None]) -> None:
        self._analysis_of_job = analysis_of_job
        self._waiting = Counter(analysis_of_job.values())
        self._start = time.monotonic()
        self._bar: Any = None
        if console.stream and console.stream.isatty():
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar}| {n} of {total} jobs, {elapsed}"
            self._bar = tqdm(
                total=len(analysis_of_job), file=console.stream, leave=False, bar_format=layout, mininterval=0
            )
        else:
            console.say(f"saepipe: {counted(len(analysis_of_job), 'job')} to do.")

    def finished(self, job: Any) -> None:
        if job not in self._analysis_of_job:
            return
        analysis = self._analysis_of_job[job]
        self._waiting[analysis] -= 1
        if self._bar:
            self._bar.update()
        if analysis and not self._waiting[analysis]:
            with self._bar.external_write_mode(console.stream) if self._bar else contextlib.nullcontext():
                console.say(f"Finished {analysis} after {time.monotonic() - self._start:.0f} s.")

    def close(self) -> None:
        if self._bar:
            self._bar.close()
