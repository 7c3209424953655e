"""The shape of the code that docs/architecture.md describes."""

import ast
import graphlib
import inspect
import re
from collections import Counter

import pytest
from helpers import ROOT

import saepipe as sp
from saepipe.options.estimators import ESTIMATORS
from saepipe.pipeline.config.model import analysis_model

PACKAGE = ROOT / "src" / "saepipe"
LAYERS = [
    "numerics",
    "indicators",
    "checks",
    "options",
    "inputs",
    "results",
    "survey unit area demo prepare",
    "assess",
    "report",
    "pipeline",
]
# The contract makes plotting a method of these two types.
PLOTTING = {"results.result", "survey.pareto"}
# What may be imported inside a function, since some jobs would otherwise wait 0.1 s or more for what they do not need.
DEFERRED = "geopandas matplotlib papermill pyarrow.parquet rdata scipy.special scipy.stats sklearn snakemake traitlets"
DEFERRED += " fcntl msvcrt"  # each exists on one system
DEFERRING = ("cli", "assess.engines", "pipeline.", "inputs.formats", "report.analyst.", *PLOTTING)  # modules of ours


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
    graphlib.TopologicalSorter(graph).prepare()
    for module in PLOTTING:
        graph[module] = {other for other in graph[module] if not other.startswith("report")}
    pairs = [(module, other, module.split(".")[0], other.split(".")[0]) for module in graph for other in graph[module]]
    assert [(module, other) for module, other, own, its in pairs if own != its and rank[its] >= rank[own]] == []


def trees():
    for path in PACKAGE.rglob("*.py"):
        yield ".".join(path.relative_to(PACKAGE).with_suffix("").parts), ast.parse(path.read_text(encoding="utf-8"))


def test_imports_stand_at_the_top_unless_a_start_needs_them_later():
    late = [
        (module, getattr(node, "module", node.names[0].name))
        for module, tree in trees()
        for function in ast.walk(tree)
        if isinstance(function, ast.FunctionDef)
        for node in ast.walk(function)
        if isinstance(node, ast.Import | ast.ImportFrom)
    ]
    ours = [(module, name) for module, name in late if name.startswith("saepipe") and module.startswith(DEFERRING)]
    assert [pair for pair in late if pair not in ours and not pair[1].startswith(tuple(DEFERRED.split()))] == []


def test_no_two_classes_share_a_name():
    names = Counter(node.name for _, tree in trees() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []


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
