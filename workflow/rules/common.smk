import shlex
import sys

from saepipe.options import prepare as kinds
from saepipe.pipeline.config import FileTable
from saepipe.pipeline.launch import Run
from saepipe.pipeline.plan import WORKFLOW_ROOT, any_of, fingerprint

plan = Run(workflow.config_settings.configfiles, workflow.config_settings.config, workflow.is_main_process)
study = plan.study
ANALYSES = study.analyses
RESULTS, WORK, LOGS = plan.results, plan.work, f"{plan.work}/logs"

# Only checked names follow this on a command line. A rule's `settings` are there to trigger reruns.
STEP = shlex.join([sys.executable, "-m", "saepipe.pipeline", plan.snapshot])


def memory(wildcards, attempt):
    return plan.memory_mb(wildcards.get("analysis") or wildcards.get("table"), attempt)


def minutes(wildcards, attempt):
    return plan.minutes(wildcards.get("analysis") or wildcards.get("table"), attempt, int(wildcards.get("shards") or 0))


def cpus(wildcards):
    return ANALYSES[wildcards.analysis].cpus


wildcard_constraints:
    analysis=any_of(ANALYSES),
    source=any_of(plan.sources),
    shard=r"\d+",
    shards=r"\d+",


onstart:
    plan.start()


onsuccess:
    plan.report_success()


onerror:
    plan.report_failure()
