rule fit:
    """Fit the model. Unless the analysis is split into shards, also do its replicates and folds."""
    input:
        tables=SAE.parent_tables,
        functions=SAE.functions,
        stamp=SAE.stamp("fit"),
    output:
        fit=directory(f"{SAE.work}/analyses/{{analysis}}/fit"),
        dependencies=f"{SAE.work}/dependencies/fit.{{analysis}}.json",
    wildcard_constraints:
        analysis=SAE.analyses,
    params:
        program=SAE.program,
        settings=SAE.settings("fit"),
    log:
        f"{SAE.work}/logs/{{analysis}}/fit.log",
    threads: SAE.cpus
    resources:
        mem_mb=SAE.memory("fit"),
        runtime=SAE.minutes("fit"),
    shell:
        "{params.program:q} fit {wildcards.analysis:q} > {log:q} 2>&1"


rule replicates:
    """One shard of a bootstrap, a jackknife or a model's draws."""
    input:
        fit=f"{SAE.work}/analyses/{{analysis}}/fit",
        stamp=SAE.stamp("replicates"),
    output:
        shard=f"{SAE.work}/analyses/{{analysis}}/shard-{{shard}}-of-{{shards}}.parquet",
        dependencies=f"{SAE.work}/dependencies/replicates.{{analysis}}.{{shard}}.{{shards}}.json",
    wildcard_constraints:
        analysis=SAE.analyses,
        shard=r"\d+",
        shards=r"\d+",
    params:
        program=SAE.program,
        settings=SAE.settings("replicates"),
    log:
        f"{SAE.work}/logs/{{analysis}}/shard-{{shard}}-of-{{shards}}.log",
    threads: SAE.cpus
    resources:
        mem_mb=SAE.memory("replicates"),
        runtime=SAE.minutes("replicates"),
    shell:
        "{params.program:q} replicates {wildcards.analysis:q} {wildcards.shard} {wildcards.shards} > {log:q} 2>&1"


rule merge:
    """Combine the shards into the result, and benchmark it. An analysis with neither has no such job."""
    input:
        fit=f"{SAE.work}/analyses/{{analysis}}/fit",
        shards=SAE.shards,
        benchmarks=SAE.benchmarks,
        stamp=SAE.stamp("merge"),
    output:
        result=directory(f"{SAE.work}/analyses/{{analysis}}/result"),
        dependencies=f"{SAE.work}/dependencies/merge.{{analysis}}.json",
    wildcard_constraints:
        analysis=SAE.analyses,
    params:
        program=SAE.program,
        settings=SAE.settings("merge"),
    log:
        f"{SAE.work}/logs/{{analysis}}/merge.log",
    threads: 1
    resources:
        mem_mb=SAE.memory("merge"),
        runtime=SAE.minutes("merge"),
    shell:
        "{params.program:q} merge {wildcards.analysis:q} > {log:q} 2>&1"


rule fold:
    """One fold of the cross-validation of an analysis that is split."""
    input:
        tables=SAE.parent_tables,
        functions=SAE.functions,
        stamp=SAE.stamp("fold"),
    output:
        rows=f"{SAE.work}/analyses/{{analysis}}/fold-{{fold}}-of-{{folds}}.parquet",
        dependencies=f"{SAE.work}/dependencies/fold.{{analysis}}.{{fold}}.{{folds}}.json",
    wildcard_constraints:
        analysis=SAE.analyses,
        fold=r"\d+",
        folds=r"\d+",
    params:
        program=SAE.program,
        settings=SAE.settings("fold"),
    log:
        f"{SAE.work}/logs/{{analysis}}/fold-{{fold}}-of-{{folds}}.log",
    threads: SAE.cpus
    resources:
        mem_mb=SAE.memory("fold"),
        runtime=SAE.minutes("fold"),
    shell:
        "{params.program:q} fold {wildcards.analysis:q} {wildcards.fold} {wildcards.folds} > {log:q} 2>&1"


rule store:
    """Publish the result and its tables/, with its cross-validation and without what min_sample withholds."""
    localrule: True
    input:
        results=SAE.whole_results,
        folds=SAE.folds,
        stamp=SAE.stamp("store"),
    output:
        estimates=f"{SAE.results}/{{analysis}}/estimates.parquet",
        summary=f"{SAE.results}/{{analysis}}/summary.json",
        dependencies=f"{SAE.work}/dependencies/store.{{analysis}}.json",
    wildcard_constraints:
        analysis=SAE.analyses,
    params:
        program=SAE.program,
        settings=SAE.settings("store"),
    log:
        f"{SAE.work}/logs/{{analysis}}/store.log",
    threads: 1
    resources:
        mem_mb=SAE.memory("store"),
        runtime=SAE.minutes("store"),
    shell:
        "{params.program:q} store {wildcards.analysis:q} > {log:q} 2>&1"
