"""Simulation studies with a known truth: snakemake --cores N validation"""

import shlex
import subprocess

VALIDATION = WORKFLOW_ROOT / "validation"
PYTHON, SCRIPTS = shlex.quote(sys.executable), shlex.quote(str(VALIDATION))


def all_studies(_):
    listed = subprocess.run([sys.executable, VALIDATION / "simulate.py", "--list"], capture_output=True, text=True, check=True)
    return expand("results/validation/studies/{study}.parquet", study=listed.stdout.split())


rule validation:
    input:
        all_studies,
    output:
        multiext("results/validation/", "table.csv", "tables.md", "validation.png"),
    log:
        "results/validation/logs/summary.log",
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    shell:
        "{PYTHON} {SCRIPTS}/summarise.py results/validation {input:q} > {log:q} 2>&1"


rule validation_study:
    output:
        "results/validation/studies/{study}.parquet",
    wildcard_constraints:
        study=r"[\w.-]+",
    params:
        settings=fingerprint(),
    log:
        "results/validation/logs/{study}.log",
    threads: 1
    resources:
        mem_mb=1000,
        runtime=60,
    shell:
        "{PYTHON} {SCRIPTS}/simulate.py {wildcards.study} {output:q} > {log:q} 2>&1"
