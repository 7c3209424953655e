"""A finding holds its domains, columns and figures as fields, and is put into words last. No code reads those words."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

from jinja2 import Environment, StrictUndefined, Template

from saepipe._errors import counted, listing

# serious: the numbers are probably wrong. caution: they may mislead. note: what was done, or what is plain to see.
Severity = Literal["serious", "caution", "note"]
SEVERITIES: tuple[Severity, ...] = ("serious", "caution", "note")
VERBATIM = "{{ text }}"


def _named(domains: Sequence[str | None], limit: int = 12, details: Sequence[str | None] | None = None) -> str:
    """A list of domains, each perhaps with a detail in brackets. None is one that is withheld."""
    pairs = zip(domains, details or [None] * len(domains), strict=True)
    shown = [f"'{name}'" + (f" ({detail})" if detail else "") for name, detail in pairs if name is not None]
    withheld = counted(len(domains) - len(shown), "withheld domain") * (len(shown) < len(domains))
    return ", ".join(filter(None, [listing(shown, limit, quote=False), withheld]))


@cache
def _template(wording: str) -> Template:
    environment = Environment(undefined=StrictUndefined)
    environment.filters |= {
        "named": _named,
        "listing": listing,
        "counted": lambda items, noun: counted(items if isinstance(items, int) else len(items), noun),
        "figure": lambda value, spec=",": format(value, spec),
    }
    return environment.from_string(wording)


def _plain(value: Any) -> Any:
    """For JSON: NumPy's and pandas's values, any other collection, and else the value's text."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, Iterable) else str(value)


@dataclass(frozen=True)
class Finding:
    """The ids of domains and of groups stand in the field `domains`, and nowhere else, so that they can be withheld.

    What is said of each stands beside it in `details`. Fields are published, so none may hold a record's value.
    """

    code: str
    level: Severity
    wording: str
    data: str  # the fields as JSON, so that a finding can be hashed and stored
    merges: tuple[str, ...] = ()
    accepted: bool = False

    @property
    def fields(self) -> dict[str, Any]:
        return json.loads(self.data)

    def __str__(self) -> str:
        return _template(self.wording).render(self.fields)

    def is_open(self, level: str) -> bool:
        """Whether it is at that level, and not accepted."""
        return self.level == level and not self.accepted

    def with_fields(self, **fields: Any) -> "Finding":
        return replace(self, data=json.dumps(self.fields | fields, default=_plain, ensure_ascii=False))

    def without(self, withheld: Collection[str]) -> "Finding":
        """That a domain's variance is 0, or its estimate out of range, tells of its estimate."""
        fields = self.fields
        is_kept = [name not in withheld for name in fields.get("domains", [])]
        if all(is_kept):
            return self
        lists = [key for key in ("domains", "details") if fields.get(key)]
        kept = {key: [item for item, keep in zip(fields[key], is_kept, strict=True) if keep] for key in lists}
        # They come last, since their places in an ordered list would tell who they are.
        return self.with_fields(**{key: items + [None] * is_kept.count(False) for key, items in kept.items()})


@dataclass(frozen=True)
class Check:
    """A row of the table of checks. Calling it with the fields gives a finding."""

    code: str  # stable: users list it under `accept`
    level: Severity
    meaning: str  # for docs/findings.md
    wording: str  # a Jinja template, with the filters of `_template`
    merges: tuple[str, ...] = ()  # fields that are lists; findings that differ only in those are one

    def __call__(self, **fields: Any) -> Finding:
        return Finding(self.code, self.level, self.wording, "{}", self.merges).with_fields(**fields)


def unclassified(text: str) -> Finding:
    """A warning of a result that was stored before warnings had codes."""
    return Finding("unclassified", "caution", VERBATIM, "{}").with_fields(text=text)


def as_worded(row: Mapping[str, Any]) -> Finding:
    """A row of the table `findings`, in its stored words."""
    return replace(unclassified(row["text"]), code=row["code"], level=row["level"], accepted=row["accepted"])


def from_json(stored: dict[str, Any] | str) -> Finding:
    """The inverse of `dataclasses.asdict`, through JSON. Versions up to 0.2.0 stored the text alone."""
    if isinstance(stored, str):
        return unclassified(stored)
    return replace(Finding(**stored), merges=tuple(stored["merges"]))


def gathered(findings: Iterable[Finding]) -> list[Finding]:
    """Each once, like ones as one, and the most serious first."""
    alike: dict[Finding, Finding] = {}
    for finding in dict.fromkeys(findings):
        kind = finding.with_fields(**dict.fromkeys(finding.merges))
        if earlier := alike.get(kind):
            finding = earlier.with_fields(**{key: earlier.fields[key] + finding.fields[key] for key in finding.merges})
        alike[kind] = finding
    return sorted(alike.values(), key=lambda finding: (finding.accepted, SEVERITIES.index(finding.level)))


def with_accepted(findings: Iterable[Finding], codes: Collection[str]) -> list[Finding]:
    return [replace(finding, accepted=True) if finding.code in codes else finding for finding in findings]
