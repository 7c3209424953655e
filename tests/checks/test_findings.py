"""What all findings have in common."""

import json
import re
from dataclasses import asdict

import findings_page
from helpers import ROOT

from saepipe.checks.assessments import BENCHMARK_MOVES_FAR
from saepipe.checks.catalogue import BY_TOPIC, CHECKS
from saepipe.checks.designs import MISSING_CODE
from saepipe.checks.finding import _template, from_json, gathered, with_accepted
from saepipe.checks.results import UNDEFINED_ESTIMATES

SERIOUS = MISSING_CODE(column="y", codes=["9999"], rows=3)
NOTE = UNDEFINED_ESTIMATES(indicator="Gini", domains=["Côte d'Or", "Ain", "L'Isle"])


def test_each_row_has_a_code_of_its_own_and_a_sound_template():
    rows = [row for topic in BY_TOPIC.values() for row in topic]
    assert len(rows) == len(CHECKS)
    for row in rows:
        assert re.fullmatch("[a-z0-9]+(-[a-z0-9]+)*", row.code) and "|" not in row.meaning
        _template(row.wording)


def test_each_row_is_used():
    source = "\n".join(path.read_text(encoding="utf-8") for path in (ROOT / "src").rglob("*.py"))
    assert [
        name for name in re.findall(r"(?m)^(\w+) = Check\(", source) if len(re.findall(rf"\b{name}\b", source)) < 2
    ] == []


def test_the_manual_lists_every_code():
    assert findings_page.PAGE.read_text(encoding="utf-8") == findings_page.current(), "Run tests/findings_page.py."


def test_like_findings_are_one_and_the_serious_come_first():
    moved = [BENCHMARK_MOVES_FAR(indicators=[name], limit=0.2, target="survey") for name in ("Mean", "Gini")]
    found = gathered([NOTE, *moved, NOTE, SERIOUS])
    assert [each.level for each in found] == ["serious", "caution", "note"]
    assert found[1].fields["indicators"] == ["Mean", "Gini"]
    assert [each.accepted for each in gathered(with_accepted(found, ["missing-code"]))] == [False, False, True]


def test_a_withheld_name_leaves_the_text_and_the_fields_whatever_its_letters():
    withheld = NOTE.without({"Côte d'Or", "L'Isle"})
    assert str(withheld) == "Gini is undefined in 3 domains: 'Ain', 2 withheld domains."
    assert withheld.fields["domains"] == ["Ain", None, None]


def test_a_finding_survives_json():
    assert from_json(json.loads(json.dumps(asdict(NOTE)))) == NOTE
    assert str(from_json("Stored {{ before }} codes.")) == "Stored {{ before }} codes."
