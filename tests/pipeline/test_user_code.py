"""Users' functions are imported as Python would import a script's, wherever the program was started."""

import statistics
import sys
from pathlib import Path

import pytest

import saepipe as sp
from saepipe.options.functions import NamedFunction
from saepipe.pipeline.user_code import RECORD_VARIABLE, Watch, recorded


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


@pytest.mark.parametrize("reference", ["statistics.py:mean", "statistics:mean", "own.py:mean", "own:mean"])
def test_a_module_named_like_one_of_pythons(reference):
    write({"statistics.py": "def mean(): return 7", "own.py": "from statistics import mean"})
    with Watch():
        assert NamedFunction.parse(reference)() == 7
    assert sys.modules["statistics"] is statistics


def test_helpers_of_the_same_name_in_two_folders():
    for folder, value in {"a": 1, "b": 2}.items():
        write({f"{folder}/own.py": "import helper\ndef f(): return helper.V", f"{folder}/helper.py": f"V = {value}"})
    functions = [NamedFunction.parse(f"{folder}/own.py:f") for folder in "abab"]
    assert [function() for function in functions] == [1, 2, 1, 2]


def test_a_package_and_what_it_reads_are_recorded(monkeypatch):
    code = (
        "import numpy, importlib\nfrom . import inner\ndef f():\n    open('log', 'a'); open('log'); open('lines.csv')\n"
    )
    code += "    return importlib.import_module('plug' + 'in').V"
    write({"pack/__init__.py": "", "pack/own.py": code, "pack/inner.py": "", "plugin.py": "V = 4", "lines.csv": "1"})
    write({"unrelated.csv": ""})
    monkeypatch.setenv(RECORD_VARIABLE, "record")
    with Watch():
        assert NamedFunction.parse("pack.own:f")() == 4
        Path("unrelated.csv").read_text()
    assert set(dict(recorded(Path("record")))) == {
        "pack/__init__.py",
        "pack/own.py",
        "pack/inner.py",
        "plugin.py",
        "lines.csv",
    }


def test_a_failing_import_is_explained():
    write({"own.py": "import absent_module"})
    with pytest.raises(sp.InputError, match=r"own\.py' could not be imported.*absent_module"):
        NamedFunction.parse("own.py:f")()
