"""What is doubtful in a survey's values, whichever estimator takes them."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.checks.finding import Check, Finding
from saepipe.indicators.catalogue import CATALOGUE

_NA_VALUES = "list {{ 'it' if codes | length == 1 else 'them' }} in the table's na_values."
MISSING_CODE = Check(
    "missing-code",
    "serious",
    "A column holds a usual code for 'missing', such as 9999999 or -1, apart from its other values",
    "'{{ column }}' is {{ codes | listing(12, false) }} in {{ rows | counted('row') }}, far from its other values. "
    "That looks like a code for 'missing', but counts as a number. If it is one, " + _NA_VALUES,
)
HEAP_AT_CODE = Check(
    "heap-at-code",
    "caution",
    "Many rows have a usual code for 'missing', though it lies among the other values",
    "'{{ column }}' is exactly {{ codes | listing(12, false) }} in {{ rows | counted('row') }}, far more than at the "
    "values around. If that is a code for 'missing', " + _NA_VALUES,
)
STRAY_LINE = Check(
    "stray-line",
    "serious",
    "The poverty line lies outside all of the survey's values",
    "The poverty line, {{ line | figure(',.6g') }}, is outside the survey's values: "
    "{{ 'below' if is_below else 'above' }} all of them, whose median is about {{ median | figure(',.10g') }}. "
    "So {{ 'no one' if is_below else 'everyone' }} in it is poor. Check that threshold is in the same unit.",
)
STRAY_LINES = Check(
    "stray-line-column",
    "serious",
    "By a column of poverty lines, everyone or no one is poor",
    "By the lines in '{{ column }}', everyone or no one is poor. Check that they are in the unit of the values.",
)
REPEATED_HOUSEHOLDS = Check(
    "repeated-households",
    "serious",
    "Rows repeat one value, as persons do their household's income, but count as independent",
    "About {{ share | figure('.0%') }} of the rows repeat another row's value{% if column %} of '{{ column }}'"
    "{% endif %}, as persons do their household's income. They count as independent, so standard errors are too small. "
    "{% if has_cluster_option %}Name the sampling units or the households in cluster, or keep"
    "{% else %}Keep{% endif %} one row for each household.",
)
_OWN_IDS = "Give each household a unique id, such as its cluster and number together, or name the rounds in year."
HUGE_HOUSEHOLDS = Check(
    "huge-households",
    "serious",
    "Most households have too many members to be real",
    "By '{{ column }}' most households have over {{ limit }} members, so its numbers seem to start again in each "
    "cluster or round. " + _OWN_IDS,
)
SCATTERED_HOUSEHOLDS = Check(
    "scattered-households",
    "caution",
    "A household's number comes back further down the file",
    "{{ count | counted('household') }} of '{{ column }}' have their rows in several places, each with adults. If the "
    "numbers start again in each cluster or round, different households count as one. " + _OWN_IDS,
)
SHORT_TAIL = Check(
    "short-pareto-tail",
    "caution",
    "A Pareto tail rests on few values",
    "Only {{ k }} values are in the Pareto tail, so its shape is uncertain. Raise k.",
)
TAIL_ON_BOUND = Check(
    "pareto-shape-on-bound",
    "caution",
    "The search for a Pareto tail's shape ended on a bound",
    "The Pareto tail's shape ended on a bound of its search. See its quantile plot, and try another k.",
)
_TREATED = (
    "In table '{{ table }}', values of '{{ column }}' above the Pareto cutoff of about {{ cutoff | figure(',.12g') }} "
    "were treated as outliers and {% if treatment == 'reweight' %}given weight 1{% elif treatment == 'replace' %}"
    "replaced by draws from the tail{% else %}lowered to it{% endif %}: {{ records | counted('record') }}"
    "{% if groups is not none %} (in {{ groups | counted('group') }}){% endif %}."
)
OUTLIERS_TREATED = Check("outliers-treated", "caution", "Values above a Pareto cutoff were changed", _TREATED)
NO_OUTLIERS = Check("no-outliers-treated", "note", "No value was above the Pareto cutoff", _TREATED)

_LARGE_HOUSEHOLD = 12  # no country's median is as large
_REPEATING = 0.38  # whole households give a half or more; persons drawn one by one meet less often
_HEAP = 30  # more rows with one value are no household
_TAIL = 20  # the outermost values, which show how far apart such values lie
_SURPRISE = 5.0  # minus the log of the chance that a top code leaves such a gap
_VAST = 1e20  # programs fill gaps with numbers from here on


@cache
def _usual_codes() -> dict[float, float]:
    """Each code by its value, which single precision may have rounded."""
    whole = [10**digits - less for digits in range(2, 16) for less in range(1, 5 if digits == 2 else 7)]
    whole += [int(digit * digits) for digit in "678" for digits in range(3, 13)]
    decimal = [round(10**a - less / 10**b, b) for a in range(1, 11) for b in (1, 2, 3) for less in (1, 2, 3)]
    limits = [2**bits - less for bits in (15, 16, 31, 32) for less in (0, 1)]
    negative = [*range(1, 10), 66, 77, 88, *(int(digit * 9) for digit in "2345")]
    codes = [8, 9, 88, *(sign * code for code in whole + decimal + limits for sign in (1, -1))]
    codes += [-code for code in negative]
    # Where several round to one number, the last stands for it: the one that is all nines.
    rounded = {
        value: float(code)
        for code in sorted(codes, key=lambda code: (code % 1 == 0, abs(code)))
        for value in (float(np.float32(code)), float(str(np.float32(code))))  # as stored, and as read
    }
    # But 100,000 is far likelier an amount than 99999.999.
    rounded = {value: code for value, code in rounded.items() if value % 1 or abs(value) >= 1e6}
    return rounded | {float(code): float(code) for code in codes}


def _stand_apart(distinct: Array, counts: Array, first: int) -> bool:
    """Whether the values from `first` on lie beyond where the others' tail ends. The tail runs up to a top code."""
    rest, code, rows = distinct[:first], distinct[first], counts[first:].sum()
    if counts[:first].sum() < 3:
        return False
    gap, steps = code - rest[-1], np.diff(rest[-_TAIL:])
    step = 1.0 if first == 1 else steps.max() if first <= _TAIL else np.median(steps)
    # Rounding empties the stretch below a top code, and a power of ten is a heap unless it is far off.
    least_ratio = 1.05 if abs(code) < 100 else 10 if np.log10(abs(code)) % 1 == 0 else 1.5
    is_next_whole = gap == 1 and code > 2  # as in persons per room, whose large values are all whole
    if gap <= 3 * step or is_next_whole or code < least_ratio * rest[-1] or (0 < code < 10 and rows < 3):
        return False
    # On this scale a tail is no longer than an exponential one.
    tail = np.arcsinh(np.repeat(rest[-_TAIL:], np.minimum(counts[:first][-_TAIL:], _TAIL))[-_TAIL:] / step)
    spread = max(np.mean(tail[1:] - tail[0]), np.arcsinh(rest[-1] / step + 1) - tail[-1])
    size = len(tail) - 1
    return bool(size * np.log1p(rows * (np.arcsinh(code / step) - tail[-1]) / (size * spread)) > _SURPRISE)


def _beyond_the_top(distinct: Array, counts: Array, is_code: Array) -> Array:
    last_other = np.flatnonzero(~is_code)[-1]
    starts = range(last_other + 1, len(distinct))[-_TAIL:]
    first = next((at for at in starts if _stand_apart(distinct, counts, at)), len(distinct))
    return np.arange(len(distinct)) >= first


def _negative_codes(distinct: Array, counts: Array, is_code: Array) -> Array:
    """Codes among amounts, which true zeros or a few losses keep from standing apart."""
    negative, others = distinct < 0, ~is_code & (distinct != 0)
    are_alone = not (negative & others).any()
    chosen = negative & is_code & (are_alone | (counts >= max(5, 3 * counts[negative & others].max(initial=0))))
    # Where small numbers are usual, -1 is one of them.
    is_small = (np.abs(distinct) < 20) & (distinct != 0)
    near_zero = counts[is_small & ~(negative & is_code)].sum()
    if 2 * near_zero > counts[chosen & is_small].sum() or others.sum() < _TAIL:
        chosen &= ~is_small
    return chosen


def _heaps(distinct: Array, counts: Array, is_code: Array) -> Array:
    """Real heaps are at round numbers, or are prices, of which many end in 9."""
    chosen = np.zeros(len(distinct), dtype=bool)
    for at in np.flatnonzero(is_code & (distinct > 990) & (counts >= 5)):
        around = slice(*np.searchsorted(distinct, [distinct[at] / 4, distinct[at] * 4]))
        others = counts[around][~is_code[around]]
        chosen[at] = not is_code[at:].all() and counts[at] > 4 * others.max(initial=0)
    return chosen


def missing_codes(values: Array, column: str) -> list[Finding]:
    """Numbers that look like codes for "missing", and that the column's other values do not explain."""
    values = np.asarray(values, dtype=float)
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    usual = _usual_codes()
    is_code = np.abs(distinct) >= _VAST
    if len(distinct) < 2:
        return []
    places = np.searchsorted(distinct, known := np.array(list(usual))).clip(max=len(distinct) - 1)
    is_code[places[distinct[places] == known]] = True
    if is_code.all() or not is_code.any():
        return []
    with np.errstate(over="ignore"):
        apart = _beyond_the_top(distinct, counts, is_code & (distinct > 0) & (np.arange(len(distinct)) > 0))
        if distinct[0] < 0:
            lowest = is_code & (distinct < 0)
            lowest[-1] = False
            apart |= _beyond_the_top(-distinct[::-1], counts[::-1], lowest[::-1])[::-1]
            apart |= _negative_codes(distinct, counts, is_code)
    findings = []
    for check, chosen in ((MISSING_CODE, apart), (HEAP_AT_CODE, _heaps(distinct, counts, is_code) & ~apart)):
        if chosen.any():
            codes = [f"{usual[code]:.15g}" if code in usual else f"{code:.3g}" for code in distinct[chosen]]
            findings.append(check(column=column, codes=codes, rows=counts[chosen].sum()))
    return findings


def is_stray(line: float, y: Array, indicators: Sequence[str]) -> bool:
    """A line that no value reaches, or that all pass, is usually in another unit than the values."""
    is_used = any(name in CATALOGUE and CATALOGUE[name].group == "poverty" for name in indicators)
    return is_used and not y.min() < line <= y.max()


def stray_line(line: float, y: Array, indicators: Sequence[str]) -> list[Finding]:
    if not is_stray(line, y, indicators):
        return []
    return [STRAY_LINE(line=float(f"{line:.6g}"), is_below=line <= y.min(), median=float(f"{np.median(y):.1g}"))]


def _repeats_in_a_row(y: Array, domains: Array) -> float:
    """The share of rows that repeat the row above, beyond what heaps explain. In a sorted file it tells nothing."""
    steps = np.diff(y)[np.diff(domains) == 0]
    repeats = np.sum(steps == 0)
    if not 20 <= repeats < (1 - 1 / _LARGE_HOUSEHOLD) * len(steps) or not 0.3 < np.mean(steps[steps != 0] > 0) < 0.7:
        return 0.0
    cells, sizes = pd.factorize(pd.factorize(y)[0] * (domains.max() + 1) + domains)[0], np.bincount(domains)
    chance = np.sum((np.bincount(cells)[cells] - 1) / sizes[domains]) / len(steps)
    share = float((repeats / len(steps) - chance) / (1 - chance))
    # Neighbours often agree in a value that has few categories.
    return share if share > max(_REPEATING, 0.25 + chance / 2) else 0.0


def _repeats_in_place(y: Array, places: Array) -> float:
    """The share of rows that repeat a value which only their place has. Heaps are everywhere."""
    distinct, values, counts = np.unique(y, return_inverse=True, return_counts=True)
    if len(distinct) < 20 or np.median(steps := np.diff(distinct)) < 5 * steps.min():  # rounded, so values meet
        return 0.0
    rare = counts[values] <= _HEAP
    values, places = values[rare], places[rare]
    repeats = len(values) - np.sum(counts <= _HEAP)
    if repeats < max(20, _REPEATING * len(y)):
        return 0.0
    within, by_chance = (
        len(values) - len(pd.unique(values * (places.max() + 1) + order))
        for order in (places, np.random.default_rng(0).permutation(places))
    )
    return within / len(y) if within > 0.8 * repeats and by_chance < 0.6 * within else 0.0


def repeated_households(
    y: Array, domains: Array, weights: Array | None = None, column: str | None = None, has_cluster_option: bool = True
) -> list[Finding]:
    """For rows without clusters, best in the file's order. A household's rows follow each other, or share a place."""
    y, domains = np.asarray(y, dtype=float), pd.factorize(np.asarray(domains), use_na_sentinel=False)[0]
    share = _repeats_in_a_row(y, domains) or _repeats_in_place(y, domains)
    if not share and weights is not None:
        share = _repeats_in_place(y, pd.factorize(weights)[0])
    if not share:
        return []
    return [REPEATED_HOUSEHOLDS(column=column, share=round(share, 2), has_cluster_option=has_cluster_option)]


def merged_households(households: Array, is_adult: Array, column: str) -> list[Finding]:
    """Numbers that start again join households. `households` are codes from 0, in the file's order."""
    if len(households) == 0:
        return []
    sizes = np.bincount(households)
    if len(sizes) > 1 and np.median(sizes) > _LARGE_HOUSEHOLD:
        return [HUGE_HOUSEHOLDS(column=column, limit=_LARGE_HOUSEHOLD)]
    starts = np.flatnonzero(np.diff(households, prepend=-1))
    if len(households) < 1.5 * len(starts):  # the file is in another order
        return []
    # Children may be listed apart.
    places = np.bincount(households[starts], np.logical_or.reduceat(is_adult, starts))
    count = int(np.sum(places > 1))
    return [SCATTERED_HOUSEHOLDS(column=column, count=count)] if count >= max(2, 0.1 * len(sizes)) else []
