"""Running a study for real, and asking what a run would do."""

import contextlib
import json
import subprocess
import sys

import geopandas
import pandas as pd
import pyarrow.parquet as pq
import yaml
from helpers import ROOT

from saepipe.pipeline.launch import Launch
from saepipe.pipeline.layout import log_of


def write_config(folder, values, name="config.yaml"):
    (folder / name).write_text(yaml.dump(values, sort_keys=False))


def snakemake_command(*arguments):
    options = ["--cores", "2", "--configfile", "config.yaml"]
    return [sys.executable, "-P", "-m", "snakemake", "-s", ROOT / "Snakefile", *arguments, *options]


def snakemake(folder, values, *arguments):
    write_config(folder, values)
    command = snakemake_command(*arguments)
    return subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def due(folder, values=None, target="all"):
    """The jobs that are out of date, by the names of their logs."""
    if values:
        write_config(folder, values, "changed.yaml")
    with contextlib.chdir(folder):
        launch = Launch(["changed.yaml" if values else "config.yaml"], {})
        jobs = launch.jobs.ancestry(launch.jobs.targets(target)) - launch.current
    return {log_of(launch.plan, job).partition("/logs/")[2].removesuffix(".log") for job in jobs}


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
