"""saepipe: small area estimates from a survey and a census. See docs/config.md."""


include: "workflow/rules/common.smk"


rule all:
    """Estimates, spreadsheets, figures, maps and reports."""
    localrule: True
    input:
        f"{RESULTS}/index.html",
        f"{RESULTS}/provenance.json",
        expand(f"{RESULTS}/{{analysis}}/{{file}}", analysis=ANALYSES, file=["estimates.xlsx", "report.html"]),


rule estimates:
    """Only estimates.parquet and summary.json."""
    localrule: True
    input:
        plan.files(*ANALYSES),


include: "workflow/rules/tables.smk"
include: "workflow/rules/estimation.smk"
include: "workflow/rules/publishing.smk"


if (WORKFLOW_ROOT / "validation").exists():

    include: "validation/rules.smk"
