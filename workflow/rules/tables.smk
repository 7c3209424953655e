rule demo_data:
    """Generate the fictional country."""
    localrule: True
    output:
        list(plan.demo_files.values()),
    params:
        settings=fingerprint(),
    log:
        f"{LOGS}/demo_data.log",
    threads: 1
    resources:
        mem_mb=memory,
        runtime=minutes,
    shell:
        "{STEP} demo > {log:q} 2>&1"


rule read_table:
    """Copy a file of any format to Parquet. Parquet sources are read in place."""
    input:
        lambda wildcards: plan.source_files(wildcards.table),
    output:
        f"{WORK}/tables/{{table}}.parquet",
    wildcard_constraints:
        table=plan.tables_of_kind(FileTable),
    params:
        settings=lambda wildcards: plan.table_settings(wildcards.table),
    log:
        f"{LOGS}/tables/{{table}}.log",
    threads: 1
    resources:
        mem_mb=memory,
        runtime=minutes,
    shell:
        "{STEP} table {wildcards.table:q} > {log:q} 2>&1"


rule aggregate:
    """A census's means and shares by domain."""
    input:
        lambda wildcards: plan.files(*study.parents(wildcards.table)),
    output:
        f"{WORK}/tables/{{table}}.parquet",
    wildcard_constraints:
        table=plan.tables_of_kind(kinds.AggregateTable),
    params:
        settings=lambda wildcards: plan.table_settings(wildcards.table),
    log:
        f"{LOGS}/tables/{{table}}.log",
    threads: 1
    resources:
        mem_mb=memory,
        runtime=minutes,
    shell:
        "{STEP} table {wildcards.table:q} > {log:q} 2>&1"


# Join covariates and direct estimates.
use rule aggregate as combine with:
    wildcard_constraints:
        table=plan.tables_of_kind(kinds.CombineTable),


# Fit a Pareto tail, and treat the values above its cutoff.
use rule aggregate as treat_outliers with:
    output:
        f"{WORK}/tables/{{table}}.parquet",
        f"{WORK}/tables/{{table}}.png",
    wildcard_constraints:
        table=plan.tables_of_kind(kinds.TreatedTable),


# The neighbours that the polygons imply.
use rule aggregate as neighbours with:
    input:
        lambda wildcards: plan.source_files("shapes") + plan.files(*study.parents("shapes")),
    wildcard_constraints:
        table="shapes",


localrules:
    combine,
