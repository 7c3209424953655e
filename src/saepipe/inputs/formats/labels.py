"""Value labels, as Stata, SPSS, SAS and R keep them beside a column's codes."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from saepipe.checks.files import LABELLED_NUMBERS
from saepipe.inputs.domains import id_text
from saepipe.inputs.source import Traits, folded


def apply_labels(
    frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]], traits: Traits, wanted: bool | list[str]
) -> pd.DataFrame:
    """Columns whose codes mostly have labels become categories, in words where `wanted`. Others keep their numbers."""
    for name, meanings in labels.items():
        codes = sorted(frame[name].dropna().unique())
        labelled = {code: meanings[code].strip() for code in codes if code in meanings}
        if 2 * len(labelled) > len(codes):
            in_words = wanted if isinstance(wanted, bool) else folded(name) in map(folded, wanted)
            names = [labelled[code] if in_words and code in labelled else id_text(code) for code in codes]
            # Two districts may share a name; their codes must keep them apart.
            shared = pd.Index(names).duplicated(keep=False)
            names = [f"{n} ({id_text(c)})" if twin else n for n, c, twin in zip(names, codes, shared, strict=True)]
            frame[name] = pd.Categorical(frame[name], categories=codes).rename_categories(names)
        elif labelled:
            pairs = [(id_text(code), label) for code, label in labelled.items()]
            traits.column_notes[name] = LABELLED_NUMBERS(column=name, labels=pairs)
    return frame
