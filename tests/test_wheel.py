"""The wheel must carry everything that the demo needs outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from helpers import ROOT
from runs import published_names


def test_init_and_run_from_the_wheel(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)

    def run(*command, folder=tmp_path):
        done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        assert done.returncode == 0, done.stdout
        return done.stdout

    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    run(sys.executable, "-m", "venv", "--without-pip", "env")
    scripts = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    python, saepipe = scripts / "python", scripts / "saepipe"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", *tmp_path.glob("*.whl"))
    # The dependencies are borrowed, so that the test needs no network. The checkout itself stays out of reach.
    packages = Path(run(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    assert run(python, "-c", "import saepipe; print(saepipe.__file__)").startswith(str(packages))

    assert "numpy" not in run(python, "-X", "importtime", "-m", "saepipe", "--version")
    run(saepipe, "init", "study")
    assert "no problems" in run(saepipe, "check", folder=tmp_path / "study")
    assert subprocess.run([saepipe, "init", tmp_path / "study"], capture_output=True).returncode == 1

    # The first promise: the config of 0.1.0 still gives every file and column that it gave.
    shutil.copy(ROOT / "tests" / "data" / "demo-0.1.0.yaml", tmp_path / "config.yaml")
    assert len(run(saepipe, "run", "--cores", "2").splitlines()) < 40
    assert "Comparison with the known truth" in (tmp_path / "results" / "demo" / "ebp" / "report.html").read_text()
    promised = json.loads((ROOT / "tests" / "data" / "demo-0.1.0-outputs.json").read_bytes())
    found = published_names(tmp_path / "results" / "demo")
    assert [file for file in promised if file not in found] == []
    assert [(file, name) for file, names in promised.items() for name in names if name not in found[file]] == []
    assert "Nothing to be done" in run(saepipe, "run", "--cores", "1")
