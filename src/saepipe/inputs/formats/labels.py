"""Value labels, as Stata, SPSS, SAS and R keep them beside a column's codes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from saepipe._errors import clipped
from saepipe.checks.files import LABELLED_NUMBERS
from saepipe.inputs.domains import id_text
from saepipe.inputs.missing_codes import MissingCodes
from saepipe.inputs.source import Traits, ValueLabels, folded
from saepipe.options.reading import ReadOptions


def _without_listed(column: pd.Series, meanings: Mapping[Any, str], listed: MissingCodes) -> pd.Series:
    """A code for "missing" may be listed as it is stored, or by its label."""
    by_label = [code for code, label in meanings.items() if listed.has_word(label)]
    return column.mask(listed.among(column) | column.isin(by_label)) if listed else column


def apply_labels(
    frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]], traits: Traits, options: ReadOptions
) -> dict[str, ValueLabels]:
    """Columns whose codes mostly have labels become categories, in words where wanted. Others keep their numbers.

    Returns the labels of those that became categories.
    """
    applied, wanted = {}, options.labels
    for name, meanings in labels.items():
        listed = MissingCodes(options, name, name in traits.single_precision)
        frame[name] = _without_listed(frame[name], meanings, listed)
        codes = sorted(frame[name].dropna().unique())
        labelled = {code: meanings[code].strip() for code in codes if code in meanings}
        if 2 * len(labelled) > len(codes):
            in_words = wanted if isinstance(wanted, bool) else folded(name) in map(folded, wanted)
            texts = {id_text(code): label.strip() for code, label in meanings.items()}
            applied[name] = own = ValueLabels(texts, list(map(id_text, codes)), in_words)
            are_whole = all(not isinstance(code, str) and abs(code) < 2**53 and code % 1 == 0 for code in codes)
            names = np.array(codes, np.int64) if are_whole and not in_words else own.names()
            frame[name] = pd.Categorical(frame[name], categories=codes).rename_categories(names)
        elif labelled:
            pairs = [(clipped(id_text(code)), clipped(label)) for code, label in labelled.items()]
            traits.column_notes[name] = LABELLED_NUMBERS(column=name, labels=pairs)
    return applied
