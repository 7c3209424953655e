"""The table of all checks."""

from saepipe.checks import (
    areas,
    assessments,
    designs,
    files,
    layouts,
    places,
    prepared,
    results,
    unit_covariates,
    unit_fits,
    units,
    variances,
    weights,
)
from saepipe.checks.finding import Check

TOPICS = {
    "Layouts of files": layouts,
    "Values in files": files,
    "Prepared tables": prepared,
    "Ids, polygons and neighbours": places,
    "A survey's values": designs,
    "Weights and replicate weights": weights,
    "Direct estimates and their variances": variances,
    "A survey beside a census": units,
    "Covariates of a survey and a census": unit_covariates,
    "Unit-level models": unit_fits,
    "Area-level models": areas,
    "Comparing, benchmarking and withholding": assessments,
    "Results and reports": results,
}
BY_TOPIC = {topic: [row for row in vars(module).values() if isinstance(row, Check)] for topic, module in TOPICS.items()}
CHECKS = {row.code: row for rows in BY_TOPIC.values() for row in rows}
