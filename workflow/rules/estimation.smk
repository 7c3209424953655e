rule fit:
    """Fit the model and make the point estimates."""
    input:
        lambda wildcards: plan.fit_inputs(wildcards.analysis),
    output:
        directory(plan.fit_path("{analysis}")),
    params:
        settings=lambda wildcards: plan.fit_settings(wildcards.analysis),
    log:
        f"{LOGS}/{{analysis}}/fit.log",
    threads: cpus
    resources:
        mem_mb=memory,
        runtime=minutes,
    shell:
        "{STEP} fit {wildcards.analysis:q} {threads} > {log:q} 2>&1"


rule replicates:
    """One shard of a bootstrap or jackknife."""
    input:
        plan.fit_path("{analysis}"),
    output:
        f"{WORK}/analyses/{{analysis}}/shard-{{shard}}-of-{{shards}}.parquet",
    log:
        f"{LOGS}/{{analysis}}/shard-{{shard}}-of-{{shards}}.log",
    threads: cpus
    resources:
        mem_mb=memory,
        runtime=minutes,
    shell:
        "{STEP} replicates {wildcards.analysis:q} {wildcards.shard} {threads} > {log:q} 2>&1"


rule merge:
    """Combine the shards into the result, and benchmark it."""
    input:
        plan.fit_path("{analysis}"),
        lambda wildcards: plan.shard_paths(wildcards.analysis) + plan.files(plan.region_table(wildcards.analysis)),
    output:
        plan.stored("{analysis}"),
        directory(f"{RESULTS}/{{analysis}}/tables"),
    params:
        settings=lambda wildcards: fingerprint(getattr(ANALYSES[wildcards.analysis], "benchmark", None)),
    log:
        f"{LOGS}/{{analysis}}/merge.log",
    threads: 1
    resources:
        mem_mb=memory,
        runtime=minutes,
    shell:
        "{STEP} merge {wildcards.analysis:q} > {log:q} 2>&1"
