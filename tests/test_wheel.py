"""The wheel must carry everything that the demo needs outside the checkout."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

from helpers import ROOT


def test_init_and_run_from_the_wheel(tmp_path):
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
    run(saepipe, "run", "--cores", "2", folder=tmp_path / "study")
    assert "Comparison with the known truth" in (tmp_path / "study" / "results" / "ebp" / "report.html").read_text()
    assert "Nothing to be done" in run(saepipe, "run", "--cores", "1", folder=tmp_path / "study")
    assert subprocess.run([saepipe, "init", tmp_path / "study"], capture_output=True).returncode == 1
