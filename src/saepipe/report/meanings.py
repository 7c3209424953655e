"""What a result's indicators are: their names in plain words, their units, and which of them lead."""

from saepipe.indicators.catalogue import CATALOGUE, SHARE, family_of
from saepipe.results.bare import BareResult, described, group_of
from saepipe.results.frames import result_bounds

_HEADLINES = ("Head_Count", "Mean")
_BEYOND_CATALOGUE = {"gpg": ("Gender pay gap", "percent")}


def variable_of(result: BareResult) -> str:
    settings = result.settings
    if variable := settings.get("y") or settings.get("inc"):
        return str(variable)
    formulas = [settings["fixed"]] if isinstance(settings["fixed"], str) else settings["fixed"]
    return " and ".join(formula.partition("~")[0].strip(" `") for formula in formulas)


def family_and_line(result: BareResult, name: str) -> tuple[str, str]:
    """`Head_Count_6000` is the poverty rate at the line named 6000. An area-level model has only the name to go by."""
    family = family_of(name, result.settings)
    if family not in CATALOGUE and described(result).approach == "area":
        with_lines = (known for known, indicator in CATALOGUE.items() if indicator.uses_line)
        family = next((known for known in with_lines if name.startswith(f"{known}_")), name)
    return family, name.removeprefix(family).removeprefix("_")


def meaning_of(result: BareResult, name: str) -> tuple[str, str]:
    """An indicator's name in plain words, and its unit."""
    (family, line), variable = family_and_line(result, name), variable_of(result)
    is_share = tuple(result_bounds(result.settings, name)[0]) == SHARE
    if family in _BEYOND_CATALOGUE and group_of(result, name) != "custom":
        return _BEYOND_CATALOGUE[family]
    if family not in CATALOGUE or group_of(result, name) == "custom":
        return name, "share" if is_share else "income"
    meaning, unit = CATALOGUE[family].meaning, CATALOGUE[family].unit
    is_named = described(result).approach != "area" and not variable.startswith("<")
    if family == "Mean" and is_share:
        meaning, unit = "share" + f" with {variable}" * is_named, "share"
    elif unit == "income" and is_named and family != "arpt":
        meaning += f"{' of' * (family not in ('Mean', 'Median', 'Total'))} {variable}"
    if line and result.settings.get("p"):
        meaning += f" at {line}% of the median"
    elif line:
        meaning += f" at the line {line}" if line[0].isdigit() else f" at the {line} line"
    return meaning[0].upper() + meaning[1:], unit


def headline_indicators(result: BareResult) -> list[str]:
    """What is drawn unless the user chooses: the poverty rate at each line, the mean, or a model's responses."""
    names = result.indicators
    leading = [name for family in _HEADLINES for name in names if family_and_line(result, name)[0] == family]
    if described(result).approach == "area":
        return list(dict.fromkeys(leading + names))
    return leading or names[:2]


def poverty_lines(result: BareResult) -> dict[str, float]:
    """The values of the lines by their names. The name of a single line is empty."""
    lines = {key: value for key, value in result.statistics.items() if key.partition("_")[0] == "threshold"}
    return {key.partition("_")[2]: value for key, value in lines.items()}
