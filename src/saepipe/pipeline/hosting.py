"""All that knows of Snakemake: what the rules call, and the settings that a run needs however it was started.

Snakemake schedules the jobs, but the receipts decide which are due. The inputs of a job that is not due are
`ancient`, and a job that is due waits for the rule `start`, which is always forced.
"""

import logging
import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from snakemake.exceptions import WorkflowError
from snakemake.io import ancient, directory
from snakemake.logging import logger
from snakemake.settings.enums import RerunTrigger

from saepipe._errors import InputError
from saepipe.pipeline import requests
from saepipe.pipeline.console import Progress, console
from saepipe.pipeline.jobs import Jobs
from saepipe.pipeline.launch import DEMO_CONFIG, Launch
from saepipe.pipeline.layout import JobId, is_folder, log_of, outputs_of, receipt_of
from saepipe.pipeline.messages import closing_text, leftover_lines, problem_text, refusal_text
from saepipe.pipeline.plan import Snapshot
from saepipe.pipeline.run import CHANGED, Runner

Wildcards = Mapping[str, str]


class Host:
    """The workflow on a cluster's node, where it does one job of a run's snapshot."""

    def __init__(self, runner: Runner) -> None:
        self.runner, self.jobs, self.plan = runner, runner.jobs, runner.plan

    def files(self, *jobs: JobId) -> list[str]:
        return [file for job in jobs for file in (*outputs_of(self.plan, job), receipt_of(self.plan, job))]

    def inputs(self, job: JobId) -> list[str]:
        return self.files(*self.jobs[job].parents)

    def execute(self, workflow: Any, schedule: Callable[[], Any]) -> Any:
        try:
            return schedule()
        finally:
            self.runner.workers.stop()


class MainHost(Host):
    """The workflow in the process that the user started."""

    def __init__(self, launch: Launch) -> None:
        super().__init__(launch.runner)
        self.launch = launch
        self.is_forced = False

    def inputs(self, job: JobId) -> list[str]:
        files = super().inputs(job)
        if job not in self.launch.current:
            return [*files, f"{self.plan.work}/runs/{self.runner.folder.name}/started"]
        return files if self.is_forced else [ancient(file) for file in files]

    def execute(self, workflow: Any, schedule: Callable[[], Any]) -> Any:
        dag = workflow.dag_settings
        self.is_forced = bool(dag.forceall or dag.forcerun or dag.forcetargets)
        dag.forcerun = {*dag.forcerun, "start"}
        dag.rerun_triggers = frozenset(dag.rerun_triggers) - {RerunTrigger.INPUT}
        dag.force_incomplete = True
        dag.max_checksum_file_size = 0  # the receipts have the digests that count
        if workflow.output_settings.dryrun:
            workflow.execution_settings.lock = False
            return schedule()
        # Jobs on a cluster are given the snapshot as their config, and no working directory on their path.
        workflow.config_settings.configfiles = [self.runner.snapshot.absolute()]
        workflow.config_settings.config_args = []
        os.environ["PYTHONSAFEPATH"] = "1"
        listener = _Listener(workflow, self)
        try:
            with self.launch.holding_folder() as is_locked:
                # Snakemake's own lock outlives a killed run, so it serves only where there is no other.
                workflow.execution_settings.lock &= not is_locked
                with listener:
                    outcome = schedule()
            console.say("Nothing to be done." if console.is_quiet and not listener.progress else "")
            console.say(closing_text(self.launch))
            console.has_explained = True
            return outcome
        except (InputError, OSError) as error:
            console.has_explained = True
            sys.exit(refusal_text(error))
        except WorkflowError:
            self._explain_failure()
            raise

    def _explain_failure(self) -> None:
        """Snakemake's own account is long, so this one comes after it."""
        console.say("\n".join(leftover_lines(self.plan)))
        if errors := self.runner.errors:
            console.say(problem_text(errors))
            console.has_explained = True
            console.inputs_changed = all(CHANGED in error for error in errors)


class _Listener(logging.Handler):
    """Follows Snakemake's log, which alone knows when a cluster's job has ended."""

    def __init__(self, workflow: Any, host: Host) -> None:
        super().__init__()
        self.workflow, self.analyses = workflow, host.plan.study.analyses
        self.progress: Progress | None = None

    def __enter__(self) -> None:
        if console.is_quiet:
            logger.addHandler(self)

    def __exit__(self, *_: object) -> None:
        logger.removeHandler(self)
        if self.progress:
            self.progress.close()

    def emit(self, record: logging.LogRecord) -> None:
        event, dag = str(getattr(record, "event", "")), self.workflow.dag
        if event == "run_info" and not self.progress:
            self.progress = Progress({dag.jobid(job): job.wildcards_dict.get("analysis") for job in dag.needrun_jobs()})
        elif event == "job_finished" and self.progress:
            self.progress.finished(vars(record)["job_id"])


def host_of(workflow: Any) -> Host:
    """The demo's config is read only if no other is given, so that it cannot leak into one."""
    given = workflow.config_settings.configfiles
    try:
        if workflow.is_main_process:
            launch = Launch(given or console.config_files or [DEMO_CONFIG], workflow.config_settings.config)
            launch.check()
            host: Host = MainHost(launch)
        else:
            plan = Snapshot.load(Path(given[0]))
            if plan.study.problems:
                raise InputError("\n".join(plan.study.problems))
            host = Host(Runner(Jobs(plan), Path(plan.work, "runs", Path(given[0]).parent.name)))
    except (InputError, OSError) as error:
        console.has_explained = True
        sys.exit(refusal_text(error))

    # Snakemake has no hook between reading its settings and taking its lock, and none after a run with nothing to do.
    execute = workflow.execute

    def hosted(*arguments: Any, **keywords: Any) -> Any:
        workflow.execution_settings.use_threads = True  # a rule's `run` only waits for a worker
        return host.execute(workflow, lambda: execute(*arguments, **keywords))

    workflow.execute = hosted
    return host


class Step:
    """The parts of a rule. Its wildcards are the step's arguments."""

    def __init__(self, host: Host, step: str, *wildcards: str) -> None:
        self._host, self._step, self._wildcards = host, step, wildcards
        pattern = (step, *(f"{{{name}}}" for name in wildcards))
        outputs = [directory(path) if is_folder(path) else path for path in outputs_of(host.plan, pattern)]
        self.output = [*outputs, receipt_of(host.plan, pattern)]
        self.log = log_of(host.plan, pattern)

    def _job(self, wildcards: Wildcards) -> JobId:
        job = (self._step, *(wildcards[name] for name in self._wildcards))
        if job not in self._host.jobs:
            raise WorkflowError(f"The config has no step '{' '.join(job)}'.")
        return job

    def input(self, wildcards: Wildcards) -> list[str]:
        return self._host.inputs(self._job(wildcards))

    def cpus(self, wildcards: Wildcards) -> int:
        return self._host.plan.study.analyses[wildcards["analysis"]].options.cpus

    def memory(self, wildcards: Wildcards, attempt: int) -> int:
        return attempt * requests.memory_mb(self._host.plan, self._job(wildcards))

    def minutes(self, wildcards: Wildcards, attempt: int) -> int:
        return attempt * requests.minutes(self._host.plan, self._job(wildcards))

    def run(self, wildcards: Wildcards, threads: int) -> None:
        if error := self._host.runner.run(self._job(wildcards), threads):
            raise WorkflowError(error)
