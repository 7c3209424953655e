"""Simulation studies with a known truth: snakemake --cores N validation"""

import subprocess
import sys

VALIDATION = saepipe.pipeline.plan.WORKFLOW_ROOT / "validation"


rule validation:
    input:
        lambda _: expand(
            "results/validation/studies/{study}.parquet",
            study=subprocess.check_output([sys.executable, VALIDATION / "simulate.py", "--list"], text=True).split(),
        ),
    output:
        multiext("results/validation/", "table.csv", "tables.md", "validation.png"),
    params:
        program=[sys.executable, str(VALIDATION / "summarise.py")],
    log:
        "results/validation/logs/summary.log",
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    shell:
        "{params.program:q} results/validation {input:q} > {log:q} 2>&1"


rule validation_study:
    output:
        "results/validation/studies/{study}.parquet",
    wildcard_constraints:
        study=r"[\w.-]+",
    params:
        program=[sys.executable, str(VALIDATION / "simulate.py")],
        version=saepipe.__version__,
    log:
        "results/validation/logs/{study}.log",
    threads: 1
    resources:
        mem_mb=1000,
        runtime=60,
    shell:
        "{params.program:q} {wildcards.study} {output:q} > {log:q} 2>&1"
