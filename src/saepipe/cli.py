"""The command line. It imports nothing heavy before it knows that it must."""

import argparse
import io
import shutil
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from saepipe._errors import InputError, Stopped
from saepipe._version import __version__

_CONFIG_PLACES = ("config.yaml", "config/config.yaml")
_READ_OPTIONS = {"sheet": str, "header_row": int, "sep": str, "decimal": str, "thousands": str, "encoding": str}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="saepipe", description="Small area estimation, from a survey and a census to a report."
    )
    parser.add_argument("--version", action="version", version=f"saepipe {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("init", help="start a study, with a commented config").add_argument("folder", type=Path)
    check = commands.add_parser("check", help="report every problem in the config and the data, without fitting")
    check.add_argument("--verbose", action="store_true", help="show every finding in full")
    describe = commands.add_parser("describe", help="show how a file is read: its columns, their values, and findings")
    describe.add_argument("file", help="a table or polygons")
    for key, kind in (_READ_OPTIONS | {"layer": str}).items():
        many = "+" if key == "header_row" else None
        describe.add_argument(f"--{key.replace('_', '-')}", type=kind, nargs=many, help=f"as {key} in the config")
    run = commands.add_parser(
        "run",
        help="run the study in this folder",
        allow_abbrev=False,
        epilog="All other arguments go to Snakemake: --cores N, --dry-run, --profile slurm, or the target 'estimates'.",
    )
    run.add_argument("--verbose", action="store_true", help="show Snakemake's own output, and every finding in full")
    clean = commands.add_parser(
        "clean", help="remove the results that the config no longer makes; never your own files"
    )
    clean.add_argument("--dry-run", "-n", action="store_true", help="only name them")
    for command in (check, run, clean):
        command.add_argument("--configfile", action="append", metavar="FILE", help="the config; config.yaml by default")
    return parser


def _config_files(given: list[str] | None) -> list[str]:
    if files := given or [place for place in _CONFIG_PLACES if Path(place).exists()][:1]:
        return files
    raise InputError("There is no config.yaml here. Start a study with 'saepipe init FOLDER', or give --configfile.")


def _init(folder: Path) -> int:
    from saepipe.pipeline.plan import DEMO_CONFIG, WORKFLOW_ROOT

    if folder.is_file() or (folder / "config.yaml").exists():
        raise InputError(
            f"'{folder}' is a file or already has a config.yaml, and was left as it is. Choose another folder."
        )
    (folder / "notebooks").mkdir(parents=True, exist_ok=True)
    text = DEMO_CONFIG.read_text(encoding="utf-8").replace("results: results/demo", "results: results")
    (folder / "config.yaml").write_text(text, encoding="utf-8")
    for notebook in (WORKFLOW_ROOT / "notebooks").glob("*.ipynb"):
        if not (folder / "notebooks" / notebook.name).exists():
            shutil.copyfile(notebook, folder / "notebooks" / notebook.name)
    print(f"Wrote {folder / 'config.yaml'}. As it stands, it runs the demo:\n  cd {folder} && saepipe run --cores 2")
    return 0


def _check(files: list[str], verbose: bool) -> int:
    from saepipe.pipeline.check import check_study
    from saepipe.pipeline.config.yaml_file import read_config
    from saepipe.pipeline.findings import console_lines, verdict
    from saepipe.pipeline.plan import Plan
    from saepipe.pipeline.run.messages import problem_text

    plan = Plan(read_config(files))
    findings = check_study(plan)
    last = problem_text(plan.study.problems) if plan.study.problems else verdict(findings)
    print(*console_lines(findings, verbose), last, sep="\n")
    return int(bool(plan.study.problems))


def _describe(options: argparse.Namespace) -> int:
    from saepipe.inputs.description import description

    given = {key: value for key in _READ_OPTIONS if (value := getattr(options, key)) is not None}
    print(description(options.file, given, options.layer))
    return 0


def _clean(files: list[str], dry_run: bool) -> int:
    from saepipe.pipeline.run.command import clean

    return clean(files, dry_run)


def _run(files: list[str], arguments: list[str], verbose: bool) -> int:
    def stop(*_: object) -> None:
        raise Stopped

    before = signal.signal(signal.SIGTERM, stop)
    try:
        from saepipe.pipeline.run.command import run

        return run(files, arguments, verbose)
    finally:
        signal.signal(signal.SIGTERM, before)


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a district's name must not crash an ASCII console
    parser = _parser()
    options, others = parser.parse_known_args(argv)
    if others and options.command != "run":
        parser.error(f"unrecognized arguments: {' '.join(others)}")
    try:
        if options.command == "init":
            return _init(options.folder)
        if options.command == "describe":
            return _describe(options)
        files = _config_files(options.configfile)
        if options.command == "clean":
            return _clean(files, options.dry_run)
        return _check(files, options.verbose) if options.command == "check" else _run(files, others, options.verbose)
    except (InputError, OSError) as error:
        print(f"saepipe: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt as interruption:
        is_stopped = isinstance(interruption, Stopped)
        cause = (
            "was told to stop (SIGTERM), as by a shutdown or a cluster's time limit"
            if is_stopped
            else "was interrupted"
        )
        print(f"saepipe {cause}." + " The same command resumes the run." * (options.command == "run"), file=sys.stderr)
        return 128 + (signal.SIGTERM if is_stopped else signal.SIGINT)
