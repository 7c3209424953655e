"""Running a study for real, and asking what a run would do."""

import json
import re
import subprocess
import sys

import geopandas
import pandas as pd
import pyarrow.parquet as pq
import yaml
from helpers import ROOT


def write_config(folder, values, name="config.yaml"):
    (folder / name).write_text(yaml.dump(values, sort_keys=False))


def snakemake_command(*arguments, config="config.yaml"):
    options = ["--cores", "2", "--configfile", config]
    return [sys.executable, "-P", "-m", "snakemake", "-s", ROOT / "Snakefile", *arguments, *options]


def outcome(folder, command):
    return subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def snakemake(folder, values, *arguments):
    write_config(folder, values)
    return outcome(folder, snakemake_command(*arguments))


def jobs_in(account):
    """By the names of their logs."""
    return set(re.findall(r"(?m)^ +log: .*/logs/(.+)\.log$", account))


def due(folder, values=None, target="all"):
    """The jobs that Snakemake would run."""
    if values:
        write_config(folder, values, "changed.yaml")
    done = outcome(folder, snakemake_command(target, "--dry-run", config="changed.yaml" if values else "config.yaml"))
    assert done.returncode == 0, done.stdout
    return jobs_in(done.stdout)


def _names_in(path):
    match path.suffix:
        case ".parquet":
            return pq.read_schema(path).names
        case ".csv":
            return list(pd.read_csv(path, nrows=0))
        case ".gpkg":
            return list(geopandas.read_file(path, layer=0, rows=1))
        case ".xlsx" | ".ods":
            sheets = pd.read_excel(path, sheet_name=None, nrows=0, engine="calamine")
            return [f"{name}: {column}" for name, sheet in sheets.items() for column in sheet]
        case ".json" if isinstance(values := json.loads(path.read_bytes()), dict):
            return [*values, *(f"{key}: {name}" for key in ("statistics", "settings") for name in values.get(key, ()))]
    return []


def published_names(results):
    """Each published file, with its columns or keys."""
    files = [path.relative_to(results) for path in sorted(results.rglob("[!.]*.*"))]
    return {file.as_posix(): _names_in(results / file) for file in files if file.parts[0] != "intermediate"}
