import gc
import os
import sys

# Snakemake's modules are many objects and no garbage, which the collector need not go through again.
gc.freeze()

# A user's statistics.py must not hide Python's.
sys.path[:] = [folder for folder in sys.path if os.path.abspath(folder) != os.getcwd()]

from functools import partial

from saepipe.options.prepare import DERIVED, TreatedTable
from saepipe.pipeline import hosting
from saepipe.pipeline.config import FileTable
from saepipe.pipeline.plan import WORKFLOW_ROOT, any_of, fingerprint

# What each step reads is in pipeline/jobs.py, what it writes in pipeline/layout.py, and what it does in pipeline/steps.py.
host = hosting.host_of(workflow)
plan = host.plan
Step = partial(hosting.Step, host)


wildcard_constraints:
    analysis=any_of(plan.study.analyses),
    source=any_of(plan.sources),
    shard=r"\d+",
    shards=r"\d+",
    fold=r"\d+",
    folds=r"\d+",


rule start:
    """Always done anew, and with it the jobs that wait for it: those that are out of date."""
    localrule: True
    output:
        touch(f"{plan.work}/runs/{{run}}/started"),
