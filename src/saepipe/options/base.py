"""Field types for options, and plain messages for what is wrong with them."""

import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from saepipe._errors import InputError, suggestion
from saepipe.indicators.catalogue import ALIASES, CATALOGUE, DEFAULT
from saepipe.options.functions import NamedFunction


def _spelling(value: object) -> str:
    # YAML 1.1 reads a bare `no` as false.
    return "no" if value is False else str(value).strip().casefold().replace(".", "_")


def chosen(value: object, names: tuple[str, ...], aliases: Mapping[str, str] | None = None) -> str:
    """The name that `value` spells, in any letter case and with dots or underscores."""
    if value in names:
        return str(value)
    spellings = {_spelling(name): name for name in reversed(names)} | dict(aliases or {})
    if _spelling(value) not in spellings:
        raise InputError(f"{value!r} is not known. {suggestion(value, names)}")
    return spellings[_spelling(value)]


def one_of(*names: str, **aliases: str) -> BeforeValidator:
    return BeforeValidator(lambda value: chosen(value, names, aliases))


def checked_choice(key: str, value: object, names: tuple[str, ...]) -> str:
    try:
        return chosen(value, names)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _whole(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"{value!r} is not a whole number.")
    return operator.index(value) if hasattr(value, "__index__") else value


def as_list(value: Any) -> Any:
    if isinstance(value, str | Mapping) or not hasattr(value, "__iter__"):
        return [value]
    return list(value)


def _function(value: Any) -> Any:
    return NamedFunction.parse(value) if isinstance(value, str) else value


def _line(value: Any) -> Any:
    if callable(value) or (isinstance(value, str) and ":" in value):
        return _function(value)
    try:
        if not isinstance(value, bool) and abs(float(value)) < float("inf"):
            # As in the data, single precision stands for its shortest decimal.
            return float(str(value) if getattr(value, "dtype", None) == "float32" else value)
    except (TypeError, ValueError):
        if isinstance(value, str) and value.strip():
            return value  # a column
    raise ValueError(
        f"{value!r} is neither a finite number, a column, nor a function of (y, weights), such as 'file.py:name'."
    )


def _threshold(value: Any) -> Any:
    """One poverty line, or several by name. Those of a list are named after themselves."""
    if isinstance(value, str) or not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0:
        return _line(value)
    if hasattr(value, "items"):
        lines = {str(name): _line(line) for name, line in value.items()}
    else:
        given = [_line(line) for line in value]
        lines = {f"{v:.15g}" if isinstance(v, float) else str(plain(v)).rpartition(":")[2]: v for v in given}
    if not lines or len(lines) < len(value):
        raise ValueError(f"{plain(value)!r} is empty, or has a line twice. Give each once, or name them in a mapping.")
    return lines


def _joined(value: Any) -> Any:
    """Several columns stand for one, whose name and values are theirs joined by a slash."""
    return "/".join(map(str, value)) if isinstance(value, list | tuple) and value else _name(value)


def _switch(value: Any) -> Any:
    """`true` stands for a group of options at their defaults, and `false` for none."""
    return {"true": {}, "yes": {}, "false": None, "no": None}.get(str(value).lower(), value)


def _ascending(value: Any) -> Any:
    try:
        low, high = (float(bound) for bound in value)
    except (TypeError, ValueError):
        low = high = 0.0
    if not -float("inf") < low < high < float("inf"):
        raise ValueError(f"{value!r} is not a pair of numbers, the lower one first.")
    return low, high


def _name(value: Any) -> Any:
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


def indicator_names(allowed: tuple[str, ...]) -> BeforeValidator:
    def expand(value: Any) -> list[str]:
        names: list[str] = []
        for item in as_list(value):
            name = chosen(item, (*allowed, "all", "poverty", "inequality", "quantiles"), ALIASES)
            names += [name] if name in allowed else [n for n in DEFAULT if name in ("all", CATALOGUE[n].group)]
        return list(dict.fromkeys(names))

    return BeforeValidator(expand)


Whole = Annotated[int, Field(ge=0), BeforeValidator(_whole)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_whole)]
Replicates = Annotated[int, Field(ge=2), BeforeValidator(_whole)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Probability = Annotated[float, Field(gt=0, lt=1)]
Name = Annotated[str, BeforeValidator(_name)]
Names = Annotated[list[Name], BeforeValidator(as_list)]
Domains = Annotated[str, BeforeValidator(_joined)]
Levels = Annotated[list[Domains], BeforeValidator(as_list), AfterValidator(lambda names: list(dict.fromkeys(names)))]
Switch = BeforeValidator(_switch)
Function = Annotated[Callable[..., Any], BeforeValidator(_function)]
Line = float | str | Callable[..., float]
Lines = Line | Sequence[Line] | Mapping[str, Line]
Threshold = Annotated[Any, BeforeValidator(_threshold)]
Interval = Annotated[tuple[float, float], BeforeValidator(_ascending)]


def _nested_model(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_nested_model, get_args(annotation))), None)


def _explain(model: type[BaseModel], error: Mapping[str, Any]) -> str:
    if error["type"] == "extra_forbidden":
        for key in error["loc"][:-1]:
            model = (key in model.model_fields and _nested_model(model.model_fields[key].annotation)) or model
        return f"this key is not known. {suggestion(error['loc'][-1], model.model_fields)}"
    if error["type"] == "missing":
        return "this key is required. Add it."
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    expected = "Input should be a mapping of keys to values" if error["type"] == "model_type" else error["msg"]
    return f"{repr(error['input'])[:80]} is not valid. {expected}."


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @classmethod
    def checked(cls, values: Any, where: str = "") -> Self:
        """The options, or an InputError with a line for each key at fault."""
        try:
            return cls.model_validate(values)
        except ValidationError as failure:
            lines = []
            for error in failure.errors():
                key = ".".join(str(part) for part in (where, *error["loc"]) if part != "")
                lines.append(f"{key}: {_explain(cls, error)}" if key else _explain(cls, error))
            raise InputError("\n".join(lines)) from None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """The options among a public function's arguments."""
        return cls.checked({key: value for key, value in arguments.items() if key in cls.model_fields})

    def plain(self) -> dict[str, Any]:
        """The options as JSON values; a function appears as its name."""
        return {key: plain(value) for key, value in self}

    def result_settings(self) -> dict[str, Any]:
        """The options that bear on the numbers."""
        return {key: value for key, value in self.plain().items() if key != "cpus"}


def plain(value: Any) -> Any:
    if isinstance(value, Options):
        return value.plain()
    if isinstance(value, Mapping):
        return {",".join(key) if isinstance(key, tuple) else str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, NamedFunction):
        return value.reference
    return getattr(value, "__name__", type(value).__name__) if callable(value) else value


class EstimatorOptions(Options):
    """What the pipeline asks of any estimator's options, before it has read any data."""

    COLUMNS: ClassVar[Mapping[str, tuple[str, ...]]] = {}  # for each table, the keys that name its columns

    @property
    def planned_replicates(self) -> int:
        return 0

    @property
    def replicate_cost(self) -> float:
        """The time of a replicate for a megabyte of input, relative to that of the standard EBP."""
        return 1

    @property
    def memory_factor(self) -> float:
        """The memory for a megabyte of input. A table that is read whole grows in memory."""
        return 15

    @property
    def labels(self) -> list[str] | None:
        """The result's indicators, if the options alone tell them."""
        return None

    @property
    def has_domains(self) -> bool:
        return True

    @property
    def functions(self) -> list[NamedFunction]:
        """The user's own code."""
        return []

    def check_tables(self, given: Collection[str]) -> None:
        """Refuse optional tables that the options have no use for, or need but lack."""


@dataclass(frozen=True)
class Measure:
    """An indicator of the result: built in or custom, and at one of the lines if it uses a line."""

    label: str
    indicator: str
    is_custom: bool
    line: str | None  # a key of `IndicatorOptions.lines`


class IndicatorOptions(EstimatorOptions):
    """What the estimators of a whole distribution have in common."""

    threshold: Threshold | None = None
    indicators: list[str] | None = None
    custom_indicator: dict[str, Function] | None = None

    @property
    def built_in(self) -> list[str]:
        return list(DEFAULT) if self.indicators is None else self.indicators

    @property
    def custom(self) -> dict[str, Callable[..., Any]]:
        return self.custom_indicator or {}

    @property
    def lines(self) -> dict[str, Any]:
        """Each line by the suffix of its indicators: a number, a function, a column, or None for the default."""
        if isinstance(self.threshold, dict):
            return {f"_{name}": line for name, line in self.threshold.items()}
        return {"": self.threshold}

    @property
    def line_columns(self) -> list[str]:
        return list(dict.fromkeys(line for line in self.lines.values() if isinstance(line, str)))

    @property
    def measures(self) -> list[Measure]:
        """The built-in ones first. A custom indicator is given the line, so there is one for each."""
        measures = []
        for name in (*self.built_in, *self.custom):
            if name in self.custom or (name in CATALOGUE and CATALOGUE[name].uses_line):
                measures += [Measure(name + suffix, name, name in self.custom, suffix) for suffix in self.lines]
            else:
                measures.append(Measure(name, name, False, None))
        return measures

    @property
    def labels(self) -> list[str]:
        return [measure.label for measure in self.measures]

    @property
    def functions(self) -> list[NamedFunction]:
        return [given for given in (*self.lines.values(), *self.custom.values()) if isinstance(given, NamedFunction)]

    def model_post_init(self, _: Any) -> None:
        clash = [name for name in self.custom if name in (*self.built_in, "domain")]
        if clash := clash or [label for label in self.labels if self.labels.count(label) > 1]:
            raise ValueError(f"custom_indicator: the name '{clash[0]}' is already in use. Rename it.")
        if not self.built_in and not self.custom:
            raise ValueError("indicators: the list is empty. Name at least one, or leave the key out.")
