rule spreadsheets:
    """The estimates as CSV, xlsx and ods, and the summary as text."""
    input:
        results=SAE.stored_results,
        names=SAE.names,
        stamp=SAE.stamp("spreadsheets"),
    output:
        csv=report(f"{SAE.results}/{{analysis}}/estimates.csv", category="{analysis}"),
        xlsx=f"{SAE.results}/{{analysis}}/estimates.xlsx",
        ods=f"{SAE.results}/{{analysis}}/estimates.ods",
        summary=f"{SAE.results}/{{analysis}}/summary.txt",
        dependencies=f"{SAE.work}/dependencies/spreadsheets.{{analysis}}.json",
    wildcard_constraints:
        analysis=SAE.analyses,
    params:
        program=SAE.program,
        settings=SAE.settings("spreadsheets"),
    log:
        f"{SAE.work}/logs/{{analysis}}/spreadsheets.log",
    threads: 1
    resources:
        mem_mb=SAE.memory("spreadsheets"),
        runtime=SAE.minutes("spreadsheets"),
    shell:
        "{params.program:q} spreadsheets {wildcards.analysis:q} > {log:q} 2>&1"


rule report:
    """Draw figures/ and maps/, run the notebook on the stored result, and turn it into one page."""
    input:
        results=SAE.stored_results,
        shapes=SAE.polygons,
        pareto_plots=SAE.pareto_plots,
        truth=SAE.truth,
        notebook=SAE.notebook,
        stamp=SAE.stamp("report"),
    output:
        page=report(f"{SAE.results}/{{analysis}}/report.html", category="{analysis}"),
        notebook=f"{SAE.results}/{{analysis}}/report.ipynb",
        context=f"{SAE.results}/{{analysis}}/report.json",
        dependencies=f"{SAE.work}/dependencies/report.{{analysis}}.json",
    wildcard_constraints:
        analysis=SAE.analyses,
    params:
        program=SAE.program,
        settings=SAE.settings("report"),
    log:
        f"{SAE.work}/logs/{{analysis}}/report.log",
    threads: 1
    resources:
        mem_mb=SAE.memory("report"),
        runtime=SAE.minutes("report"),
    shell:
        "{params.program:q} report {wildcards.analysis:q} > {log:q} 2>&1"


rule index:
    """The page that links and compares all analyses."""
    localrule: True
    input:
        results=SAE.stored_results,
        reports=SAE.of_each_analysis("report.html"),
        truth=SAE.truth,
        stamp=SAE.stamp("index"),
    output:
        page=report(f"{SAE.results}/index.html", category="All analyses"),
        dependencies=f"{SAE.work}/dependencies/index.json",
    params:
        program=SAE.program,
        settings=SAE.settings("index"),
    log:
        f"{SAE.work}/logs/index.log",
    threads: 1
    resources:
        mem_mb=SAE.memory("index"),
        runtime=SAE.minutes("index"),
    shell:
        "{params.program:q} index > {log:q} 2>&1"


rule provenance:
    """Versions, the config, seeds, and the checksums of the inputs as the estimates saw them."""
    localrule: True
    input:
        results=SAE.stored_results,
        sources=SAE.sources,
        stamp=SAE.stamp("provenance"),
    output:
        record=f"{SAE.results}/provenance.json",
        dependencies=f"{SAE.work}/dependencies/provenance.json",
    params:
        program=SAE.program,
        settings=SAE.settings("provenance"),
    log:
        f"{SAE.work}/logs/provenance.log",
    threads: 1
    resources:
        mem_mb=SAE.memory("provenance"),
        runtime=SAE.minutes("provenance"),
    shell:
        "{params.program:q} provenance > {log:q} 2>&1"


rule folder:
    """Lets tables/, figures/ and maps/ be targets. It runs nothing, so that a user's files in them are left alone."""
    localrule: True
    input:
        lambda wildcards: f"{SAE.results}/{wildcards.analysis}/"
        + ("summary.json" if wildcards.folder == "tables" else "report.html"),
    output:
        directory(f"{SAE.results}/{{analysis}}/{{folder}}"),
    wildcard_constraints:
        analysis=SAE.analyses,
        folder="tables|figures|maps",
