"""The arguments of `saepipe run`: those that bear on the config, and those that go to Snakemake."""

import argparse
from pathlib import Path
from typing import Any

from saepipe._errors import InputError
from saepipe.pipeline.plan import WORKFLOW_ROOT, snakefile

# Rules of earlier versions, by the rule that now does their work.
_FORMER_RULES = {"figures": "report", "maps": "report", "checksum": "provenance"}
_OF_RULES = {"--forcerun", "-R", "--until", "-U", "--omit-from", "-O", "--allowed-rules", "--prioritize", "-P"}
_OF_RULES |= {"--set-resources", "--set-threads", "--groups"}


def split(arguments: list[str]) -> tuple[argparse.Namespace, list[str]]:
    """`config`, `configfiles` and `directory`, and the others."""
    parser = argparse.ArgumentParser(prog="saepipe run", add_help=False, allow_abbrev=False)
    parser.add_argument("--config", "-C", nargs="*", default=[])
    parser.add_argument("--configfiles", nargs="+")
    parser.add_argument("--directory", "-d", type=Path)
    return parser.parse_known_args(arguments)


def config_changes(entries: list[str]) -> dict[str, Any]:
    if not entries:
        return {}
    from snakemake.cli import parse_config

    try:
        return parse_config(entries)
    except Exception as error:
        raise InputError(f"--config: {error}") from None


def _with_todays_rules(arguments: list[str]) -> list[str]:
    words, flag = [], ""
    for word in arguments:
        flag = word if word.startswith("-") else flag
        rule = word.partition(":")[0].partition("=")[0]
        words.append(_FORMER_RULES[rule] + word[len(rule) :] if flag in _OF_RULES and rule in _FORMER_RULES else word)
    return words


def for_snakemake(given: list[str], snapshot: Path, has_lock: bool) -> list[str]:
    """Ours come first, so that the user's overrule them."""
    arguments = [part for word in given for part in (word.split("=", 1) if word.startswith("--profile=") else [word])]
    if "--profile" in arguments[:-1]:
        at = arguments.index("--profile") + 1
        if arguments[at] == "slurm" and not Path("slurm").is_dir():
            arguments[at] = str(WORKFLOW_ROOT / "workflow" / "profiles" / "slurm")
    has_cores = any(word.startswith(("-c", "--cores", "-j", "--jobs", "--profile", "--executor")) for word in arguments)
    return [
        *([] if has_cores else ["--cores", "all"]),
        # Snakemake's lock outlives a killed run, so it serves only where ours, which `onstart` takes, cannot.
        *(["--nolock"] if has_lock and "--no-hooks" not in arguments else []),
        "--rerun-incomplete",
        *["--scheduler", "greedy"],  # the default starts a solver to choose each job, which can take longer than it
        *["--configfile", str(snapshot)],
        *["--logger", "saepipe"],
        *["--snakefile", snakefile()],
        *_with_todays_rules(arguments),
    ]
