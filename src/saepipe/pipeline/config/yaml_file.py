"""Reading a config file strictly, yet as people save it."""

import contextlib
import re
from collections.abc import Iterable, Mapping
from functools import reduce
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from saepipe._errors import InputError
from saepipe.inputs.encodings import code_page, marked_encoding
from saepipe.options.reading import existing_path

_TAG = "tag:yaml.org,2002:"
# YAML 1.2's rules. Under 1.1, which PyYAML follows, `no` is false, `010` is eight, and `1e-5` is text.
_SCALARS = {
    "bool": r"true|false|True|False|TRUE|FALSE",
    "int": r"[-+]?(?:0|[1-9][0-9_]*)",
    "float": r"[-+]?(?:[0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))(?:[eE][-+]?[0-9]+)?",
    "null": r"~|null|Null|NULL|",
    "merge": r"<<",
}
_QUOTED_PATH = re.compile(r'"([^"\n\\]*(?:\\[^"\n\\]+)+\.\w{2,8}(?::\w+)?)"')


def _refuse_cut_values(node: yaml.MappingNode) -> None:
    """Between braces a comma ends a value, even one inside brackets, and what follows becomes a key."""
    for (key, value), (_, following) in pairwise(node.value if node.flow_style else []):
        is_unquoted = isinstance(value, yaml.ScalarNode) and value.style is None
        if is_unquoted and value.value.count("(") > value.value.count(")") and following.value == "":
            raise InputError(
                f"The value of '{key.value}' in line {value.end_mark.line + 1} ends at a comma, after "
                f"'{value.value}', because it stands between braces. Put the whole value in quotes, "
                "or leave out the braces and write each key on a line of its own."
            )


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers = {None: [(_TAG + name, re.compile(f"(?:{form})$")) for name, form in _SCALARS.items()]}  # noqa: RUF012

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        _refuse_cut_values(node)
        lines: dict[str, int] = {}
        for key, _ in node.value:
            if (name := str(key.value)) in lines and not hasattr(node, "merged"):
                raise InputError(
                    f"The key '{name}' appears twice, in lines {lines[name]} and {key.start_mark.line + 1}. Keep one."
                )
            lines[name] = key.start_mark.line + 1
        return super().construct_mapping(node, deep)

    def flatten_mapping(self, node: yaml.MappingNode) -> None:
        # Overriding a key that `<<` brought in is no repetition.
        if any(key.tag == _TAG + "merge" for key, _ in node.value):
            node.merged = True  # type: ignore[attr-defined]
        super().flatten_mapping(node)


def read_yaml(path: str | Path) -> dict[str, Any]:
    """By YAML 1.2's rules, in any encoding that Windows saves it in."""
    data = existing_path(path).read_bytes()
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        # A config has too few accents to tell code pages apart, so only the Western one is taken on trust.
        if code_page(data)[0] != "cp1252":
            raise InputError(f"'{path}' is not UTF-8. Save it again in that encoding.") from None
        text = data.decode("cp1252", errors="replace")
    # In double quotes, YAML would take the backslashes of a Windows path for escapes.
    text = _QUOTED_PATH.sub(lambda found: found[0].replace("\\", "\\\\"), text.lstrip("\ufeff"))
    try:
        values = yaml.load(text, _Loader)
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        raise InputError(
            f"'{path}' is not valid YAML{f' near line {mark.line + 1}' if mark else ''}: {problem}. "
            "Indent with spaces, and put text that has a colon in quotes."
        ) from None
    if not isinstance(values, dict):
        raise InputError(f"'{path}' must be a mapping, with the keys 'tables' and 'analyses'.")
    return values


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """As Snakemake merges config files and --config."""
    both = {
        key: merged(base[key], value)
        for key, value in changes.items()
        if isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
    }
    return {**base, **changes, **both}


def read_config(files: Iterable[str | Path]) -> dict[str, Any]:
    return reduce(merged, map(read_yaml, files))


def _restored(value: Any, lenient: Any, strict: Any) -> Any:
    if value == lenient:
        return strict
    if not all(isinstance(each, Mapping) for each in (value, lenient, strict)):
        return value
    return {
        key: _restored(item, lenient.get(key), strict[key]) if key in strict else item for key, item in value.items()
    }


def with_strict_values(config: Mapping[str, Any], files: Iterable[str | Path], are_all_ours: bool) -> dict[str, Any]:
    """Snakemake's config, with what it took unchanged from files as we read those: to it, `no` is false and `010` is 8.

    In a user's workflow the study may stand under a key, and other files are none of our business.
    """
    lenient: dict[str, Any] = {}
    strict: dict[str, Any] = {}
    for file in [file for file in files if are_all_ours or b"analyses" in Path(file).read_bytes()]:
        strict = merged(strict, read_yaml(file))
        with contextlib.suppress(yaml.YAMLError):  # such as JSON with tabs
            lenient = merged(lenient, yaml.safe_load(Path(file).read_bytes()))
    for theirs, ours in [(lenient, strict), *((part, strict.get(key)) for key, part in lenient.items())]:
        if isinstance(theirs, Mapping) and "analyses" in theirs:
            config = _restored(config, theirs, ours)
    return dict(config)
