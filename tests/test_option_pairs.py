"""Every pair of options works, or is refused before any job starts. None is ignored without a word."""

import hashlib
import itertools
import json

import numpy as np
import option_pairs
import pytest
from option_pairs import BASES_AND_CHOICES, TARGETS

import saepipe as sp
from saepipe._resampling import complete, reproducible
from saepipe.assess.scores import with_scores
from saepipe.pipeline.check import _LiveTables
from saepipe.pipeline.config.columns import check_columns, quick_headers
from saepipe.pipeline.plan import Plan
from saepipe.pipeline.steps import estimating as estimation
from saepipe.results.bare import main_estimator

# Options that only say how to do what the other one, in its only way, does anyway.
IMPLIED = {
    ("ebp", "cluster", "linked"),
    ("direct", "strata", "lonely"),
    ("direct", "rescaled", "fpc"),
    ("arpr", "strata", "lonely"),
    ("arpr", "rescaled", "fpc"),
    ("arpr", "linearised", "t"),
    ("fh", "boot", "binomial"),
    ("fh", "boot", "arcsin"),
    ("fh", "boot", "logit"),
    ("fh", "binomial", "ml"),
    ("fh", "years", "independent years"),
}


class Study:
    def __init__(self, estimator, tables):
        self.estimator, self.tables, self.known = estimator, tables, {}
        self.base, self.choices = BASES_AND_CHOICES[estimator]

    def result(self, *names):
        """None if it is refused in time."""
        if names not in self.known:
            self.known[names] = self._run({key: value for name in names for key, value in self.choices[name].items()})
        return self.known[names]

    def _run(self, changes):
        analysis = self.base | {"estimator": self.estimator} | changes
        if self.estimator == "fh" and {"years", "benchmark"} <= analysis.keys():
            analysis["benchmark"] = {"benchmark": {2020: 0.4, 2021: 0.42, 2022: 0.38}, "share": "N"}
        targets = TARGETS | {"y": "poor" if analysis.get("fixed") == "poor ~ x + noise" else "y"}
        plan = Plan({"tables": self.tables, "analyses": {"direct": targets, "it": analysis}})
        check_columns(plan.study, quick_headers(plan))
        if plan.study.problems:
            assert all(len(problem) > 40 for problem in plan.study.problems)
            return None
        tables, analysis = _LiveTables(plan), plan.study.analyses["it"]
        with reproducible():
            result = estimation.with_benchmark(
                analysis, complete(estimation.fit_analysis(analysis, tables, 1), 1), tables
            )
        if not analysis.folds:
            return result
        return with_scores(result, [estimation.rows_of_folds(analysis, tables, range(analysis.folds), 1)])

    def pairs(self):
        for one, other in itertools.combinations(self.choices, 2):
            first, second = self.choices[one], self.choices[other]
            if all(first[key] == second[key] for key in first.keys() & second.keys()):
                yield one, other


def numbers(result):
    frames = [result.estimates, result.overall, *result.tables.values()]
    text = json.dumps([result.statistics, *(frame.to_csv() for frame in frames)])
    return hashlib.sha256(text.encode()).hexdigest()


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    return option_pairs.write_tables(tmp_path_factory.mktemp("pairs"))


def fault_of(study, one, other):
    try:
        both = study.result(one, other)
    except sp.InputError as error:
        return f"refused too late: {error}"
    if both is None:
        return None
    rows = both.estimates[both.estimates["estimator"] == main_estimator(both)]
    if rows["estimate"].isna().any() or not (rows["mse"] >= 0).any():
        return "no estimates or no MSEs"
    for first, second in ((one, other), (other, one)):
        alone = study.result(first)
        told = any(key in text and "had no effect" in text for key in study.choices[second] for text in both.warnings)
        if alone and numbers(alone) == numbers(both) and not told and (study.estimator, one, other) not in IMPLIED:
            return f"{second} is ignored"
    return None


@pytest.mark.parametrize("estimator", BASES_AND_CHOICES)
def test_pairs(estimator, tables, tmp_path):
    study = Study(estimator, tables)
    assert [name for name in study.choices if study.result(name) is None and name != "boot"] == []
    faults = {pair: fault for pair in study.pairs() if (fault := fault_of(study, *pair))}
    assert faults == {}

    # Publishing takes longer, so it gets each choice once, with a partner at random.
    rng, working = np.random.default_rng(1), [pair for pair in study.pairs() if study.result(*pair)]
    uncovered = set(study.choices)
    for at in rng.permutation(len(working)):
        if uncovered >= set(working[at]) or (len(uncovered) == 1 and uncovered & set(working[at])):
            uncovered -= set(working[at])
            result, folder = study.result(*working[at]), tmp_path / str(at)
            result.save(folder)
            sp.write_excel(sp.load(folder), folder / "estimates.xlsx")
            maps = sp.map_plot(result, option_pairs.polygons(result.estimates["domain"].unique()), "name", cv=True)
            assert len(maps) >= 2, working[at]
            assert "Technical summary" in sp.Report(folder).summary()
