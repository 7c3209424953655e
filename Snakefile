"""saepipe: small area estimates from a survey and a census. See docs/config.md."""


include: "workflow/rules/common.smk"


rule all:
    """Estimates, spreadsheets, figures, maps and reports."""
    localrule: True
    input:
        host.files(*host.jobs.targets("all")),


rule estimates:
    """Only the stored results, and provenance.json."""
    localrule: True
    input:
        host.files(*host.jobs.targets("estimates")),


include: "workflow/rules/tables.smk"
include: "workflow/rules/estimation.smk"
include: "workflow/rules/publishing.smk"


if (WORKFLOW_ROOT / "validation").exists():

    include: "validation/rules.smk"
