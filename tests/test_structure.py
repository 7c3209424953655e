"""The shape of the code that docs/architecture.md describes."""

import ast
import graphlib
import inspect
import re

import pytest
from helpers import ROOT

import saepipe as sp
from saepipe.options.estimators import ESTIMATORS
from saepipe.pipeline.config.model import analysis_model

PACKAGE = ROOT / "src" / "saepipe"
LAYERS = ["indicators", "options", "inputs", "results", "survey unit area demo prepare", "assess", "report", "pipeline"]
# The contract makes plotting a method of these two types.
PLOTTING = {"results.result", "survey.pareto"}


def imports():
    """Every module's imports from the package, wherever in it they stand."""
    paths = {
        ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
        for path in PACKAGE.glob("*/**/*.py")
    }
    found = {}
    for module, path in paths.items():
        nodes = [
            node for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if isinstance(node, ast.ImportFrom)
        ]
        names = [(f"{node.module}.{name.name}", node.module) for node in nodes for name in node.names]
        names = [[name.removeprefix("saepipe.") for name in pair] for pair in names if pair[1].startswith("saepipe")]
        found[module] = {inner if inner in paths else outer for inner, outer in names} & set(paths)
    return found


def test_imports_point_down_without_circles():
    rank = {name: level for level, names in enumerate(LAYERS) for name in names.split()}
    graph = imports()
    for module in PLOTTING:
        graph[module] = {other for other in graph[module] if not other.startswith("report")}
    pairs = [(module, other, module.split(".")[0], other.split(".")[0]) for module in graph for other in graph[module]]
    assert [(module, other) for module, other, own, its in pairs if own != its and rank[its] >= rank[own]] == []
    graphlib.TopologicalSorter(graph).prepare()


def test_nothing_outside_an_estimator_asks_which_it_is():
    models = "|".join(name for name, row in ESTIMATORS.items() if row.is_model)
    asking = re.compile(rf"""(==|!=| in) [(\[{{]?["']({models})["']""")
    files = [path for path in PACKAGE.rglob("*.*") if path.suffix in (".py", ".html")]
    outside = [path for path in files if path.relative_to(PACKAGE).parts[0] not in ("unit", "area", "survey")]
    assert [path.name for path in outside if asking.search(path.read_text(encoding="utf-8"))] == []


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_argument_is_a_config_key_with_the_same_default(name):
    keys = analysis_model(name).model_fields
    for argument in inspect.signature(getattr(sp, name)).parameters.values():
        assert argument.name in keys
        if argument.default is not argument.empty and not keys[argument.name].is_required():
            assert keys[argument.name].default == argument.default, argument.name
