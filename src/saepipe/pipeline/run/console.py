"""What `saepipe run` shows in place of Snakemake's own account."""

import contextlib
import json
import time
from collections.abc import Mapping
from typing import Any, TextIO

from tqdm import tqdm

from saepipe._errors import counted

EVENT = "saepipe-event "  # begins the lines of our logger plugin, snakemake_logger_plugin_saepipe
_LAST_RULES = ("report", "spreadsheets", "store")  # the first of these that a run has is the end of an analysis


class Console:
    """Reads what Snakemake prints. It shows a bar on a terminal, and a line for each finished analysis."""

    def __init__(self, stream: TextIO, verbose: bool = False) -> None:
        self.stream, self.verbose = stream, verbose
        self.account: list[str] = []  # Snakemake's own words
        self.has_jobs = self.has_nothing_to_do = False
        self._start = time.monotonic()
        self._last_rule: str | None = None
        self._analysis_ending: dict[int, str] = {}  # by the id of its last job
        self._bar: Any = None

    def say(self, text: str) -> None:
        if text:
            with self._bar.external_write_mode(self.stream) if self._bar else contextlib.nullcontext():
                print(text, file=self.stream, flush=True)

    def read(self, line: str) -> None:
        said, _, event = line.partition(EVENT)
        if said:
            self.account.append(said.rstrip("\n"))
            if self.verbose:
                print(self.account[-1], file=self.stream, flush=True)
        match json.loads(event or "null"):
            case {"jobs": counts} if not self.has_jobs:
                self._begin(counts)
            case {"started": job, "rule": rule, "analysis": analysis} if rule == self._last_rule:
                self._analysis_ending[job] = analysis
            case {"finished": job}:
                self._finish(job)
            case "nothing to do":
                self.has_nothing_to_do = True

    def _begin(self, counts: Mapping[str, int]) -> None:
        self.has_jobs = True
        if self.verbose:
            return
        self._last_rule = next((rule for rule in _LAST_RULES if rule in counts), None)
        if not self.stream.isatty():
            return self.say(f"saepipe: {counted(counts['total'], 'job')} to do.")
        layout = "{percentage:3.0f}%|{bar}| {n} of {total} jobs, {elapsed}"
        self._bar = tqdm(total=counts["total"], file=self.stream, leave=False, bar_format=layout, mininterval=0)

    def _finish(self, job: int) -> None:
        if self._bar:
            self._bar.update()
        if analysis := self._analysis_ending.pop(job, None):
            self.say(f"Finished {analysis} after {time.monotonic() - self._start:.0f} s.")

    def close(self) -> None:
        if self._bar:
            self._bar.close()
        self._bar = None
