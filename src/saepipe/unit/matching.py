"""Which parts of a population the survey has units from."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.checks.finding import Finding
from saepipe.checks.units import DOMAINS_NOT_IN_CENSUS, GROUPS_CODED_APART
from saepipe.inputs.domains import match_ids, near_matches, require_some_match
from saepipe.inputs.numbering import order_notes
from saepipe.unit.survey import Survey


def sample_places(survey: Survey, domains: Sequence[str], population: str, notes: list[Finding]) -> Array:
    """For each of the population's domains, its place among the sampled ones, or −1."""
    notes += order_notes(survey.domains, domains, survey.domain_column, "smp_domains", f"the {population}")
    found = match_ids(survey.domains, domains, "the survey", f"the {population}", notes)
    require_some_match(found, survey.domains, domains, "the survey", f"the {population}")
    places = np.full(len(domains), -1)
    places[found[found >= 0]] = np.flatnonzero(found >= 0)
    absent = [domain for domain, at in zip(survey.domains, found, strict=True) if at < 0]
    unsampled = [domain for domain, at in zip(domains, places, strict=True) if at < 0]
    if absent:
        hints = near_matches(absent, unsampled)
        notes.append(DOMAINS_NOT_IN_CENSUS(domains=absent, details=hints, of_means=population != "census"))
    return places


def for_sampled(values: Array, places: Array, n_sampled: int, absent: Array | float) -> Array:
    """Values of the population's domains in the order of the sampled ones; `absent` where it lacks one."""
    ordered = np.array(np.broadcast_to(absent, (n_sampled, *values.shape[1:])), dtype=values.dtype)
    ordered[places[places >= 0]] = values[places >= 0]
    return ordered


def counts_in(survey: Survey, column: str, labels: Sequence[str], notes: list[Finding]) -> Array | None:
    """How many sampled units have each label; None if the survey lacks the column, or codes it otherwise."""
    if column not in survey.groups:
        return None
    counts = survey.groups[column].value_counts()
    found = match_ids(counts.index, labels, "the survey", "the census", [])
    if (found < 0).all():
        notes.append(GROUPS_CODED_APART(column=column, domains=counts.index))
        return None
    return np.bincount(found[found >= 0], counts[found >= 0], len(labels)).astype(int)


def nesting(parts: Array, groups: Array) -> Array | None:
    """Each part's group, given pairs of a part and a group; None if a part lies in several."""
    of_part = np.zeros(parts.max() + 1, dtype=np.intp)
    of_part[parts] = groups
    return of_part if (of_part[parts] == groups).all() else None


def group_frame(labels: Sequence[str], n_sample: Array, sizes: Array, populations: Array) -> pd.DataFrame:
    shares = populations / populations.sum()
    return pd.DataFrame({"domain": labels, "n": n_sample, "N": sizes, "ratio_n": shares, "population": populations})


def sample_statistics(survey: Survey, places: Array, na_rm: bool) -> dict[str, float]:
    return {
        "domains_in_sample": int((places >= 0).sum()),
        "domains_out_of_sample": int((places < 0).sum()),
        "units_in_sample": len(survey.y),
        **({} if survey.cluster_sizes is None else {"clusters": len(survey.cluster_sizes)}),
        **({"sample_rows_dropped": survey.rows_dropped} if na_rm else {}),
    }
