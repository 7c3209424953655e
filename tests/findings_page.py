"""Writes the list of codes in docs/findings.md from the table of checks: python tests/findings_page.py"""

from pathlib import Path

from saepipe.checks.catalogue import BY_TOPIC
from saepipe.checks.finding import SEVERITIES

PAGE = Path(__file__).parents[1] / "docs" / "findings.md"
MARK = "<!-- Made by tests/findings_page.py from here on. -->\n"


def current():
    lines = []
    for topic, rows in BY_TOPIC.items():
        lines += ["", f"### {topic}", "", "| Code | Level | Meaning |", "| --- | --- | --- |"]
        ordered = sorted(rows, key=lambda row: (SEVERITIES.index(row.level), row.code))
        lines += [f"| `{row.code}` | {row.level} | {row.meaning} |" for row in ordered]
    return PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(current(), encoding="utf-8")
