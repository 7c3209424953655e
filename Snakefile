"""saepipe: small area estimates from a survey and a census. See docs/config.md, and docs/snakemake.md for the rules."""

import saepipe.pipeline.rules

# The study, and the only name that a Snakefile which includes this one gains.
SAE = saepipe.pipeline.rules.Rules(config, workflow, globals().get("__name__"))


rule:
    """Estimates, spreadsheets, figures, maps and reports."""
    name:
        SAE.all  # `all`, unless the including Snakefile has its own
    localrule: True
    input:
        SAE.of_each_analysis("estimates.parquet", "estimates.csv", "report.html"),
        SAE.dependency_files("store", "spreadsheets", "report"),
        f"{SAE.results}/index.html",
        f"{SAE.results}/provenance.json",


rule estimates:
    """Only the stored results, and provenance.json."""
    localrule: True
    input:
        SAE.of_each_analysis("estimates.parquet", "summary.json"),
        SAE.dependency_files("store"),
        f"{SAE.results}/provenance.json",


include: "workflow/rules/tables.smk"
include: "workflow/rules/estimation.smk"
include: "workflow/rules/publishing.smk"


if SAE.has_validation:

    include: "validation/rules.smk"


if SAE.stands_alone:

    onstart:
        SAE.on_start()

    onsuccess:
        SAE.on_success()

    onerror:
        SAE.on_error()
