rule demo_data:
    """Generate the fictional country whose incomes follow the standard model."""
    localrule: True
    input:
        stamp=SAE.stamp("demo_data"),
    output:
        **SAE.plan.demo_country(realistic=False),
        dependencies=f"{SAE.work}/dependencies/demo_data.json",
    params:
        program=SAE.program,
        settings=SAE.settings("demo_data"),
    log:
        f"{SAE.work}/logs/demo_data.log",
    threads: 1
    resources:
        mem_mb=SAE.memory("demo_data"),
        runtime=SAE.minutes("demo_data"),
    shell:
        "{params.program:q} demo_data > {log:q} 2>&1"


rule realistic_demo_data:
    """Generate the fictional country whose incomes do not."""
    localrule: True
    input:
        stamp=SAE.stamp("realistic_demo_data"),
    output:
        **SAE.plan.demo_country(realistic=True),
        dependencies=f"{SAE.work}/dependencies/realistic_demo_data.json",
    params:
        program=SAE.program,
        settings=SAE.settings("realistic_demo_data"),
    log:
        f"{SAE.work}/logs/realistic_demo_data.log",
    threads: 1
    resources:
        mem_mb=SAE.memory("realistic_demo_data"),
        runtime=SAE.minutes("realistic_demo_data"),
    shell:
        "{params.program:q} realistic_demo_data > {log:q} 2>&1"


rule read_table:
    """Copy a file of any format to Parquet. Parquet sources are read in place."""
    input:
        files=SAE.source,
        stamp=SAE.stamp("table"),
    output:
        table=f"{SAE.work}/tables/{{table}}.parquet",
        dependencies=f"{SAE.work}/dependencies/table.{{table}}.json",
    wildcard_constraints:
        table=SAE.tables_with("path"),
    params:
        program=SAE.program,
        settings=SAE.settings("table"),
    log:
        f"{SAE.work}/logs/tables/{{table}}.log",
    threads: 1
    resources:
        mem_mb=SAE.memory("table"),
        runtime=SAE.minutes("table"),
    shell:
        "{params.program:q} table {wildcards.table:q} > {log:q} 2>&1"


rule neighbours:
    """The neighbours that the polygons imply."""
    input:
        shapes=SAE.source,
        map_tab=SAE.parent_tables,
        stamp=SAE.stamp("table"),
    output:
        table=f"{SAE.work}/tables/{{table}}.parquet",
        dependencies=f"{SAE.work}/dependencies/table.{{table}}.json",
    wildcard_constraints:
        table="shapes",
    params:
        program=SAE.program,
        settings=SAE.settings("table"),
    log:
        f"{SAE.work}/logs/tables/{{table}}.log",
    threads: 1
    resources:
        mem_mb=SAE.memory("table"),
        runtime=SAE.minutes("table"),
    shell:
        "{params.program:q} table {wildcards.table:q} > {log:q} 2>&1"


rule treat_outliers:
    """Fit a Pareto tail, and treat the values above its cutoff."""
    input:
        tables=SAE.parent_tables,
        stamp=SAE.stamp("table"),
    output:
        table=f"{SAE.work}/tables/{{table}}.parquet",
        plot=f"{SAE.work}/tables/{{table}}.png",
        dependencies=f"{SAE.work}/dependencies/table.{{table}}.json",
    wildcard_constraints:
        table=SAE.tables_with("treat_outliers"),
    params:
        program=SAE.program,
        settings=SAE.settings("table"),
    log:
        f"{SAE.work}/logs/tables/{{table}}.log",
    threads: 1
    resources:
        mem_mb=SAE.memory("table"),
        runtime=SAE.minutes("table"),
    shell:
        "{params.program:q} table {wildcards.table:q} > {log:q} 2>&1"


rule aggregate:
    """A table's means by domain."""
    input:
        tables=SAE.parent_tables,
        stamp=SAE.stamp("table"),
    output:
        table=f"{SAE.work}/tables/{{table}}.parquet",
        dependencies=f"{SAE.work}/dependencies/table.{{table}}.json",
    wildcard_constraints:
        table=SAE.tables_with("aggregate"),
    params:
        program=SAE.program,
        settings=SAE.settings("table"),
    log:
        f"{SAE.work}/logs/tables/{{table}}.log",
    threads: 1
    resources:
        mem_mb=SAE.memory("table"),
        runtime=SAE.minutes("table"),
    shell:
        "{params.program:q} table {wildcards.table:q} > {log:q} 2>&1"


rule combine:
    """Join tables and results by domain."""
    localrule: True
    input:
        tables=SAE.parent_tables,
        stamp=SAE.stamp("table"),
    output:
        table=f"{SAE.work}/tables/{{table}}.parquet",
        dependencies=f"{SAE.work}/dependencies/table.{{table}}.json",
    wildcard_constraints:
        table=SAE.tables_with("combine"),
    params:
        program=SAE.program,
        settings=SAE.settings("table"),
    log:
        f"{SAE.work}/logs/tables/{{table}}.log",
    threads: 1
    resources:
        mem_mb=SAE.memory("table"),
        runtime=SAE.minutes("table"),
    shell:
        "{params.program:q} table {wildcards.table:q} > {log:q} 2>&1"


rule:
    """Join, filter and derive columns. The rule is named after its key, which is a word of Python's."""
    name:
        "from"
    input:
        tables=SAE.parent_tables,
        stamp=SAE.stamp("table"),
    output:
        table=f"{SAE.work}/tables/{{table}}.parquet",
        dependencies=f"{SAE.work}/dependencies/table.{{table}}.json",
    wildcard_constraints:
        table=SAE.tables_with("from"),
    params:
        program=SAE.program,
        settings=SAE.settings("table"),
    log:
        f"{SAE.work}/logs/tables/{{table}}.log",
    threads: 1
    resources:
        mem_mb=SAE.memory("table"),
        runtime=SAE.minutes("table"),
    shell:
        "{params.program:q} table {wildcards.table:q} > {log:q} 2>&1"
