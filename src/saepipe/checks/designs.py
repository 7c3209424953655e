"""What is doubtful in a survey's values, whichever estimator takes them."""

from collections.abc import Sequence
from functools import cache

import numpy as np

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
        float(np.float32(code)): float(code) for code in sorted(codes, key=lambda code: (code % 1 == 0, abs(code)))
    }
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
    if gap <= 3 * step or code < least_ratio * rest[-1] or (0 < code < 10 and rows < 3):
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
    if 10 * near_zero > counts[chosen & is_small].sum() or others.sum() < _TAIL:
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
