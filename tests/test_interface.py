"""Programs and configs written against a release keep working: tests/data/interface has the names that each added."""

import inspect
import json
from functools import reduce

import pytest
from helpers import ROOT

import saepipe as sp
from saepipe.options.assess import Benchmark
from saepipe.options.prepare import DERIVED
from saepipe.options.presentation import MapOptions
from saepipe.pipeline.config import model as config

RELEASES = [
    pytest.param(json.loads(path.read_text()), id=path.stem)
    for path in sorted((ROOT / "tests/data/interface").glob("*.json"))
]


def config_model(name):
    kind, _, which = name.partition(" ")
    if which:
        return config.analysis_model(which) if kind == "analysis" else DERIVED[which]
    return {"Benchmark": Benchmark, "MapOptions": MapOptions}.get(name) or getattr(config, name)


@pytest.mark.parametrize("release", RELEASES)
def test_names_arguments_and_defaults(release):
    assert set(release["names"]) <= set(sp.__all__)
    for name, old in release["calls"].items():
        now = inspect.signature(reduce(getattr, name.split("."), sp)).parameters
        for position, (argument, kind, default) in enumerate(old):
            assert argument in now, (name, argument)
            assert kind == "KEYWORD_ONLY" or (list(now).index(argument), now[argument].kind.name) == (position, kind), (
                name,
                argument,
            )
            assert default in (None, repr(now[argument].default)), (name, argument)
        added = [new for new in now.values() if new.name not in [argument for argument, *_ in old]]
        assert [new.name for new in added if new.default is new.empty and "VAR" not in new.kind.name] == [], name


@pytest.mark.parametrize("release", RELEASES)
def test_config_keys(release):
    for name, keys in release["config"].items():
        assert set(keys) <= set(config_model(name).model_fields), name
