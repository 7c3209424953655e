def results_of(wildcards):
    return plan.files(wildcards.analysis, ANALYSES[wildcards.analysis].compare_with)


def settings_of(*keys, common=()):
    return lambda wildcards: fingerprint(*(getattr(ANALYSES[wildcards.analysis], key) for key in keys), *common)


def maps_of(analysis):
    return [f"{RESULTS}/{analysis}/maps"] if study.has_maps(analysis) else []


rule spreadsheets:
    """The estimates as CSV, xlsx and ods, and the summary as text."""
    input:
        plan.stored("{analysis}"),
    output:
        multiext(f"{RESULTS}/{{analysis}}/estimates", ".csv", ".xlsx", ".ods"),
        f"{RESULTS}/{{analysis}}/summary.txt",
    params:
        settings=settings_of("report_indicators", "cv_limits"),
    log:
        f"{LOGS}/{{analysis}}/spreadsheets.log",
    threads: 1
    resources:
        mem_mb=memory,
        runtime=minutes,
    shell:
        "{STEP} publish spreadsheets {wildcards.analysis:q} > {log:q} 2>&1"


rule figures:
    """Rankings, comparisons and diagnostics."""
    input:
        results_of,
        lambda wildcards: [f"{WORK}/tables/{table}.png" for table in plan.treated_tables(wildcards.analysis)],
    output:
        directory(f"{RESULTS}/{{analysis}}/figures"),
    params:
        settings=lambda wildcards: fingerprint(getattr(ANALYSES[wildcards.analysis].maps, "indicators", None)),
    log:
        f"{LOGS}/{{analysis}}/figures.log",
    threads: 1
    resources:
        mem_mb=memory,
        runtime=minutes,
    shell:
        "{STEP} publish figures {wildcards.analysis:q} > {log:q} 2>&1"


rule maps:
    """Choropleths and the GeoPackage."""
    input:
        results_of,
        lambda wildcards: plan.source_files("shapes") + plan.files(*study.parents("shapes")),
    output:
        directory(f"{RESULTS}/{{analysis}}/maps"),
    params:
        settings=settings_of("maps", common=[study.shapes]),
    log:
        f"{LOGS}/{{analysis}}/maps.log",
    threads: 1
    resources:
        mem_mb=memory,
        runtime=minutes,
    shell:
        "{STEP} publish maps {wildcards.analysis:q} > {log:q} 2>&1"


rule checksum:
    """Describe a source file."""
    localrule: True
    input:
        lambda wildcards: plan.source_files(wildcards.source),
    output:
        f"{WORK}/checksums/{{source}}.json",
    log:
        f"{LOGS}/checksums/{{source}}.log",
    threads: 1
    resources:
        mem_mb=memory,
        runtime=minutes,
    shell:
        "{STEP} checksum {wildcards.source:q} > {log:q} 2>&1"


rule report:
    """Run the notebook on the stored result, and turn it into one page."""
    input:
        results_of,
        f"{RESULTS}/{{analysis}}/figures",
        lambda wildcards: maps_of(wildcards.analysis),
        lambda wildcards: list(plan.checksum_paths(wildcards.analysis).values()),
        lambda wildcards: plan.notebook(wildcards.analysis),
        plan.files(study.top.truth),
    output:
        multiext(f"{RESULTS}/{{analysis}}/report", ".html", ".ipynb", ".json"),
    params:
        settings=settings_of("title", "report_indicators", "cv_limits"),
    log:
        f"{LOGS}/{{analysis}}/report.log",
    threads: 1
    resources:
        mem_mb=memory,
        runtime=minutes,
    shell:
        "{STEP} publish report {wildcards.analysis:q} > {log:q} 2>&1"


rule index:
    """The page that links and compares all analyses."""
    localrule: True
    input:
        plan.files(*ANALYSES, study.top.truth),
        [maps_of(analysis) for analysis in ANALYSES],
    output:
        f"{RESULTS}/index.html",
    params:
        settings=fingerprint(study.top.title, [[name, a.title, a.cv_limits] for name, a in ANALYSES.items()]),
    log:
        f"{LOGS}/index.log",
    threads: 1
    resources:
        mem_mb=memory,
        runtime=minutes,
    shell:
        "{STEP} publish index > {log:q} 2>&1"


rule provenance:
    """Versions, the config, seeds and checksums."""
    localrule: True
    input:
        list(plan.checksum_paths().values()),
    output:
        f"{RESULTS}/provenance.json",
    params:
        settings=fingerprint(plan.values),
    log:
        f"{LOGS}/provenance.log",
    threads: 1
    resources:
        mem_mb=memory,
        runtime=minutes,
    shell:
        "{STEP} provenance > {log:q} 2>&1"
