SPREADSHEETS = Step("spreadsheets", "analysis")
FIGURES = Step("figures", "analysis")
MAPS = Step("maps", "analysis")
CHECKSUM = Step("checksum", "source")
REPORT = Step("report", "analysis")
INDEX = Step("index")
PROVENANCE = Step("provenance")


rule spreadsheets:
    """The estimates as CSV, xlsx and ods, and the summary as text."""
    input:
        SPREADSHEETS.input,
    output:
        SPREADSHEETS.output,
    log:
        SPREADSHEETS.log,
    threads: 1
    resources:
        mem_mb=SPREADSHEETS.memory,
        runtime=SPREADSHEETS.minutes,
    run:
        SPREADSHEETS.run(wildcards, threads)


rule figures:
    """Rankings, comparisons and diagnostics."""
    input:
        FIGURES.input,
    output:
        FIGURES.output,
    log:
        FIGURES.log,
    threads: 1
    resources:
        mem_mb=FIGURES.memory,
        runtime=FIGURES.minutes,
    run:
        FIGURES.run(wildcards, threads)


rule maps:
    """Choropleths and the GeoPackage."""
    input:
        MAPS.input,
    output:
        MAPS.output,
    log:
        MAPS.log,
    threads: 1
    resources:
        mem_mb=MAPS.memory,
        runtime=MAPS.minutes,
    run:
        MAPS.run(wildcards, threads)


rule checksum:
    """Describe a source file."""
    localrule: True
    input:
        CHECKSUM.input,
    output:
        CHECKSUM.output,
    log:
        CHECKSUM.log,
    threads: 1
    resources:
        mem_mb=CHECKSUM.memory,
        runtime=CHECKSUM.minutes,
    run:
        CHECKSUM.run(wildcards, threads)


rule report:
    """Run the notebook on the stored result, and turn it into one page."""
    input:
        REPORT.input,
    output:
        REPORT.output,
    log:
        REPORT.log,
    threads: 1
    resources:
        mem_mb=REPORT.memory,
        runtime=REPORT.minutes,
    run:
        REPORT.run(wildcards, threads)


rule index:
    """The page that links and compares all analyses."""
    localrule: True
    input:
        INDEX.input,
    output:
        INDEX.output,
    log:
        INDEX.log,
    threads: 1
    resources:
        mem_mb=INDEX.memory,
        runtime=INDEX.minutes,
    run:
        INDEX.run(wildcards, threads)


rule provenance:
    """Versions, the config, seeds and checksums."""
    localrule: True
    input:
        PROVENANCE.input,
    output:
        PROVENANCE.output,
    log:
        PROVENANCE.log,
    threads: 1
    resources:
        mem_mb=PROVENANCE.memory,
        runtime=PROVENANCE.minutes,
    run:
        PROVENANCE.run(wildcards, threads)
