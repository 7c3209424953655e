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
    "Unit-level models": units,
    "Area-level models": areas,
    "Comparing, benchmarking and withholding": assessments,
    "Results and reports": results,
}
BY_TOPIC = {topic: [row for row in vars(module).values() if isinstance(row, Check)] for topic, module in TOPICS.items()}
CHECKS = {row.code: row for rows in BY_TOPIC.values() for row in rows}
