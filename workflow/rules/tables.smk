DEMO_DATA = Step("demo_data")
REALISTIC_DEMO_DATA = Step("realistic_demo_data")
TABLE = Step("table", "table")
TREATED_TABLE = Step("treated_table", "table")


rule demo_data:
    """Generate the fictional country whose incomes follow the standard model."""
    localrule: True
    input:
        DEMO_DATA.input,
    output:
        DEMO_DATA.output,
    log:
        DEMO_DATA.log,
    threads: 1
    resources:
        mem_mb=DEMO_DATA.memory,
        runtime=DEMO_DATA.minutes,
    run:
        DEMO_DATA.run(wildcards, threads)


rule realistic_demo_data:
    """Generate the fictional country whose incomes do not."""
    localrule: True
    input:
        REALISTIC_DEMO_DATA.input,
    output:
        REALISTIC_DEMO_DATA.output,
    log:
        REALISTIC_DEMO_DATA.log,
    threads: 1
    resources:
        mem_mb=REALISTIC_DEMO_DATA.memory,
        runtime=REALISTIC_DEMO_DATA.minutes,
    run:
        REALISTIC_DEMO_DATA.run(wildcards, threads)


rule read_table:
    """Copy a file of any format to Parquet. Parquet sources are read in place."""
    input:
        TABLE.input,
    output:
        TABLE.output,
    wildcard_constraints:
        table=plan.tables_of_kind(FileTable),
    log:
        TABLE.log,
    threads: 1
    resources:
        mem_mb=TABLE.memory,
        runtime=TABLE.minutes,
    run:
        TABLE.run(wildcards, threads)


rule neighbours:
    """The neighbours that the polygons imply."""
    input:
        TABLE.input,
    output:
        TABLE.output,
    wildcard_constraints:
        table="shapes",
    log:
        TABLE.log,
    threads: 1
    resources:
        mem_mb=TABLE.memory,
        runtime=TABLE.minutes,
    run:
        TABLE.run(wildcards, threads)


rule treat_outliers:
    """Fit a Pareto tail, and treat the values above its cutoff."""
    input:
        TREATED_TABLE.input,
    output:
        TREATED_TABLE.output,
    wildcard_constraints:
        table=plan.tables_of_kind(TreatedTable),
    log:
        TREATED_TABLE.log,
    threads: 1
    resources:
        mem_mb=TREATED_TABLE.memory,
        runtime=TREATED_TABLE.minutes,
    run:
        TREATED_TABLE.run(wildcards, threads)


for kind in [kind for kind in DERIVED.values() if kind is not TreatedTable]:

    rule:
        """A table that is made from others. The rule is named after its key, such as aggregate."""
        name:
            kind.KEY
        input:
            TABLE.input,
        output:
            TABLE.output,
        wildcard_constraints:
            table=plan.tables_of_kind(kind),
        log:
            TABLE.log,
        threads: 1
        resources:
            mem_mb=TABLE.memory,
            runtime=TABLE.minutes,
        run:
            TABLE.run(wildcards, threads)


localrules:
    combine,
