"""Options of maps, spreadsheets and reports. None of them bears on an estimate."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from saepipe._errors import suggestion
from saepipe.options.base import Domains, Interval, Name, Names, Options, Positive, as_list, one_of

MEASURES = ("estimate", "mse", "cv")
CV_LIMITS = [0.2]


def _limits(values: list[float]) -> list[float]:
    if not 1 <= len(values) <= 2 or sorted(set(values)) != values or values[-1] > 1:
        raise ValueError(f"{values} is not one or two rising shares. Write 0.2 for 20%, or [0.2, 0.33].")
    return values


def _palette(value: Any) -> Any:
    from matplotlib import colormaps
    from matplotlib.colors import is_color_like

    if isinstance(value, str):
        if value not in colormaps:
            raise ValueError(f"'{value}' is no matplotlib colour map. {suggestion(value, sorted(colormaps))}")
        return value
    if len(colours := as_list(value)) < 2 or not all(map(is_color_like, colours)):
        raise ValueError(f"{value!r} is neither the name of a colour map nor a list of two or more colours.")
    return colours


CvLimits = Annotated[list[Positive], BeforeValidator(as_list), AfterValidator(_limits)]
Measure = Annotated[str, one_of(*MEASURES)]
Palette = Annotated[Any, BeforeValidator(_palette)]


def _by_indicator(value: Any) -> Any:
    """Limits without an indicator hold for all."""
    if isinstance(value, dict) and not any(isinstance(limits, dict) for limits in value.values()):
        return {"all": value}
    return value


class MapOptions(Options):
    indicators: Names | None = None
    measures: Annotated[list[Measure], BeforeValidator(as_list)] = list(MEASURES)
    color: Palette | None = None
    scale_points: Annotated[dict[str, dict[Measure, Interval]], BeforeValidator(_by_indicator)] | None = None
    shared_scale: bool = True
    formats: Annotated[list[Annotated[str, one_of("png", "svg", "pdf")]], BeforeValidator(as_list)] = ["png", "svg"]


class LabelOptions(Options):
    """Columns of the shapes."""

    name: Name | None = None
    levels: dict[Name, Domains] | None = None


class SheetOptions(Options):
    indicator: Names = ["all"]
    mse: bool = True
    cv: bool = True
    cv_limits: CvLimits = CV_LIMITS
