"""Whether a model's estimates agree with the direct ones."""

from dataclasses import dataclass, field

import pandas as pd

from saepipe._errors import InputError, listing, raise_warnings
from saepipe.assess.agreement import brown_test, direct_variances, stand_out, z_scores
from saepipe.assess.layers import (
    DOMAINS,
    OVERALL,
    Layer,
    layers_of,
    line_notes,
    paired_layers,
    population_notes,
    require_design_based,
    respelt,
    whole_of,
)
from saepipe.checks import assessments as checks
from saepipe.checks.finding import Finding, gathered
from saepipe.results.bare import described, has_mse, main_estimator
from saepipe.results.result import Result
from saepipe.results.summary import Verdict

TITLE = "Brown's test (null hypothesis: the model's estimates do not differ from the direct ones)"
_BROWN = ["brown_w", "brown_df", "brown_p"]
_FROM_DIRECT = {
    "estimate": "direct",
    "mse": "variance",
    "ci_lower": "direct_lower",
    "ci_upper": "direct_upper",
    "n_sample": "n",
    "df": "df",
}


@dataclass(frozen=True, repr=False)
class Comparison(Verdict):
    table: pd.DataFrame = field(default_factory=pd.DataFrame, compare=False)
    tests: pd.DataFrame = field(default_factory=pd.DataFrame, compare=False)
    findings: list[Finding] = field(default_factory=list)

    def __repr__(self) -> str:
        if len(self.tests) < 2:
            return super().__repr__()
        return f"{self.title}\n{self.tests.to_string(index=False, float_format='{:.4g}'.format)}"


def _side_by_side(layer: Layer, label: str, other: Layer | None, notes: list[Finding]) -> pd.DataFrame:
    """An area-level model repeats its own direct estimates, which serve for the indicators that `other` lacks."""
    keys = [key for key in ("domain", "year", "indicator") if key in layer.rows]
    modelled = layer.rows[layer.rows["estimator"] == label]
    direct = layer.rows[layer.rows["estimator"] == "direct"]
    if other and len(modelled) and len(given := other.rows[other.rows["indicator"].isin(modelled["indicator"])]):
        given = respelt(given, modelled, notes)
        direct = pd.concat([given, direct[~direct["indicator"].isin(given["indicator"])]])
    direct = direct.reindex(columns=[*keys, *_FROM_DIRECT]).rename(columns=_FROM_DIRECT)
    both = modelled[[*keys, "estimate", "mse"]].rename(columns={"estimate": "model"}).merge(direct, on=keys)
    both.insert(0, "level", layer.level)
    return both.dropna(subset=["model", "direct"])


def compared(model: Result, direct: Result | None) -> Comparison:
    """z-scores and Brown's test for each level and indicator, with the warnings kept and not raised."""
    notes: list[Finding] = []
    others = {} if direct is None else paired_layers(model, direct)
    layers = [*layers_of(model), whole_of(model)]
    parts = []
    for layer in layers:
        both = _side_by_side(layer, main_estimator(model), others.get(layer.level), notes)
        for _, rows in both.groupby("indicator", sort=False):
            difference, mse = (rows["model"] - rows["direct"]).to_numpy(), rows["mse"].to_numpy()
            variances = direct_variances(rows)
            z, cautious_z = z_scores(difference, mse, variances.usable), z_scores(difference, mse, variances.cautious)
            parts.append(rows.drop(columns="df").assign(z=z, contradicted=stand_out(cautious_z)))
    if not parts:
        raise InputError(
            "There is nothing to compare. Pass direct: a result of direct() with the same domains or levels, and "
            f"some of the indicators {listing(model.indicators)}."
        )
    table = pd.concat(parts, ignore_index=True)
    tests = pd.DataFrame(
        {"level": rows["level"].iloc[0], "indicator": rows["indicator"].iloc[0], **brown_test(rows["z"].to_numpy())}
        for rows in parts
    )
    for level, rows in table[table["contradicted"]].groupby("level", sort=False):
        notes.append(checks.contradiction(rows, None if level in (DOMAINS, OVERALL) else str(level), level == OVERALL))
    if direct is not None:
        notes += line_notes(list(table["indicator"].unique()), model, direct) + population_notes(model, direct)
        if absent := [layer.level for layer in layers[:-1] if layer.level not in set(table["level"])]:
            notes.append(checks.LEVEL_NOT_COMPARED(levels=absent))
    if table["variance"].isna().all():
        notes.append(checks.COMPARED_WITHOUT_VARIANCES())
    elif not has_mse(model):
        notes.append(checks.COMPARED_WITHOUT_MSE())

    # The statistics are the tests of the finest level. The plain names are those of the first indicator.
    finest = tests[tests["level"] == tests["level"].iloc[0]].set_index("indicator")[_BROWN].to_dict("index")
    statistics = dict(next(iter(finest.values())))
    if len(finest) > 1:
        statistics |= {f"{key}_{name}": value for name, test in finest.items() for key, value in test.items()}
    stored = [*_BROWN * (direct is None), "synthetic_correlation"]
    statistics |= {key: model.statistics[key] for key in stored if key in model.statistics}
    findings = gathered(notes)
    return Comparison(TITLE, statistics, list(map(str, findings)), table, tests, findings)


def compare(result: Result | None = None, direct: Result | None = None, *, model: Result | None = None) -> Comparison:
    """A model's estimates against the direct ones, in its domains, at its levels and overall.

    Parameters
    ----------
    result, model : the model's result, under either name.
    direct : a design-based result with variances. An area-level model has its own.

    Returns
    -------
    ``.table`` has a row for each level, domain and indicator, with ``model``, ``direct``,
    ``z`` = (model − direct) / √(MSE + variance), and ``contradicted``.
    ``.tests`` has Brown's test, Σ z² against χ², for each level and indicator, and ``.statistics`` that of the domains.
    A small ``brown_p`` says that the two differ by more than chance.

    Notes
    -----
    A direct variance that is 0, missing or on under 5 degrees of freedom is raised to that which is typical
    of a sample of its size.
    """
    if result is not None and model is not None:
        raise InputError("result and model are two names for one argument. Give only one.")
    model = model if result is None else result
    if not isinstance(model, Result) or not described(model).is_model:
        raise InputError("compare tests a model. Pass the model's result first, and the direct estimates second.")
    if direct is not None:
        require_design_based(direct, "direct")
    elif described(model).approach != "area":
        raise InputError("A unit-level model holds no direct estimates. Pass direct: the result of direct().")
    elif not has_mse(model):
        raise InputError("Brown's test needs the model's MSEs. Fit it with mse=True.")
    comparison = compared(model, direct)
    raise_warnings(comparison.warnings)
    return comparison
