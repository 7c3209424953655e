FIT = Step("fit", "analysis")
REPLICATES = Step("replicates", "analysis", "shard", "shards")
MERGE = Step("merge", "analysis")
FOLD = Step("fold", "analysis", "fold", "folds")
STORE = Step("store", "analysis")


rule fit:
    """Fit the model and make the point estimates."""
    input:
        FIT.input,
    output:
        FIT.output,
    log:
        FIT.log,
    threads: FIT.cpus
    resources:
        mem_mb=FIT.memory,
        runtime=FIT.minutes,
    run:
        FIT.run(wildcards, threads)


rule replicates:
    """One shard of a bootstrap or jackknife."""
    input:
        REPLICATES.input,
    output:
        REPLICATES.output,
    log:
        REPLICATES.log,
    threads: REPLICATES.cpus
    resources:
        mem_mb=REPLICATES.memory,
        runtime=REPLICATES.minutes,
    run:
        REPLICATES.run(wildcards, threads)


rule merge:
    """Combine the shards into the result, and benchmark it."""
    input:
        MERGE.input,
    output:
        MERGE.output,
    log:
        MERGE.log,
    threads: 1
    resources:
        mem_mb=MERGE.memory,
        runtime=MERGE.minutes,
    run:
        MERGE.run(wildcards, threads)


rule fold:
    """One fold of a cross-validation."""
    input:
        FOLD.input,
    output:
        FOLD.output,
    log:
        FOLD.log,
    threads: FOLD.cpus
    resources:
        mem_mb=FOLD.memory,
        runtime=FOLD.minutes,
    run:
        FOLD.run(wildcards, threads)


rule store:
    """Publish the result, with its cross-validation and without what min_sample withholds."""
    localrule: True
    input:
        STORE.input,
    output:
        STORE.output,
    log:
        STORE.log,
    threads: 1
    resources:
        mem_mb=STORE.memory,
        runtime=STORE.minutes,
    run:
        STORE.run(wildcards, threads)
