"""Transformations of the response.

Powers and logs are taken of y over a reference value. That is an affine change of the papers' T(y), which a model
with a constant absorbs, and it keeps all digits whatever the currency.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from saepipe._arrays import Array

CAP_FACTOR = 100
WITH_PARAMETER = ("box.cox", "dual", "log.shift")
_NEAR_ZERO = 1e-9
_SMALL_POWER = 0.02  # below, 1 + λt would lose too many of float32's digits


def shift_for(y: Array) -> float:
    return 1 - float(y.min()) if y.min() <= 0 else 0.0


def coarse(value: float, rounding: Callable[[float], int] = math.ceil) -> float:
    """To two digits, or one below 1,000: for figures that follow from the lowest or the highest income."""
    if not value:
        return 0.0
    step = 10.0 ** (math.floor(math.log10(abs(value))) - (abs(value) >= 1000))
    return float(f"{rounding(value / step) * step:.3g}")


def search_interval(name: str, y: Array, given: tuple[float, float] | None) -> tuple[float, float]:
    """Where λ is looked for: as given, or the transformation's default."""
    if name != "log.shift":
        return given or {"box.cox": (-1.0, 2.0), "dual": (0.0, 2.0)}[name]
    shift, half_range = shift_for(y), float(np.ptp(y)) / 2
    low, high = given or (shift, half_range)
    # y + λ must stay positive, also in a bootstrap sample that reaches lower than the survey.
    low = low if low + y.min() > 0 else shift
    return low, high if high > low else low + half_range


def likeliest_parameter(
    deviance: Callable[[float], float], name: str, y: Array, given: tuple[float, float] | None, roughly: bool = False
) -> float:
    """The λ that minimises a profile deviance, by Brent's method. For a selection of terms, `roughly` will do."""
    low, high = search_interval(name, y, given)
    # A shift matters relative to the smallest value, and an outlier can make its interval huge.
    origin = float(y.min()) if name == "log.shift" and not roughly else None
    ends = (low, high) if origin is None else (np.log(low + origin), np.log(high + origin))

    def parameter(x: float) -> float:
        return float(x if origin is None else np.exp(x) - origin)

    options = {"xatol": 1e-3 if roughly else 1e-6}
    found = minimize_scalar(lambda x: deviance(parameter(x)), bounds=ends, method="bounded", options=options)
    for end, bound in zip(ends, (low, high), strict=True):
        # The dual's likelihood is flat at 0, so the search stops well short of that bound.
        if not roughly and abs(found.x - end) < 1e-3 and deviance(bound) <= found.fun + 1e-7:
            return bound
    return parameter(found.x)


@dataclass(frozen=True)
class Transformation:
    name: str
    power: float  # 0 is the log
    shift: float
    reference: float
    cap: float  # on y + shift, where a negative power leaves draws without an inverse

    @classmethod
    def apply(
        cls, name: str, parameter: float, y: Array, rescale: bool, shift: float | None = None
    ) -> tuple["Transformation", Array, float]:
        """The transformation for a sample, the transformed values, and the mean log of its derivative."""
        if name == "no":
            return cls(name, 1.0, 0.0, 1.0, np.inf), y, 0.0
        shift = parameter if name == "log.shift" else shift_for(y) if shift is None else shift
        power = parameter if name in ("box.cox", "dual") and abs(parameter) > _NEAR_ZERO else 0.0
        logs = np.log(y + shift)
        mean_log = float(logs.mean())
        if name == "dual" and power:
            log_slope = float(np.log(np.cosh(power * logs)).mean()) - mean_log
            return cls(name, power, shift, 1.0, np.inf), np.sinh(power * logs) / power, log_slope
        log_reference = mean_log if rescale else 0.0
        logs -= log_reference
        cap = CAP_FACTOR * (float(y.max()) + shift) if power < 0 else np.inf
        values = np.expm1(power * logs) / power if power else logs
        log_slope = power * (mean_log - log_reference) - mean_log
        return cls(name, power, shift, float(np.exp(log_reference)), cap), values, log_slope

    @property
    def to_paper_scale(self) -> tuple[float, float]:
        """Offset and factor that turn transformed values into the papers' T(y)."""
        log_reference = float(np.log(self.reference))
        offset = float(np.expm1(self.power * log_reference)) / self.power if self.power else log_reference
        return offset, self.reference**self.power

    @property
    def _is_plain_power(self) -> bool:
        return self.name == "box.cox" and abs(self.power) > _SMALL_POWER

    def affine(self, origin: float) -> tuple[float, float]:
        """The linear first step of the inverse, for deviations from `origin`; engines apply it before adding up."""
        if self._is_plain_power:
            level = self.reference**self.power
            return level * self.power, level * (1 + self.power * origin)
        if self.power and self.name != "no":
            return self.power, self.power * origin
        return 1.0, origin + float(np.log(self.reference))

    def finish(self, values: Array) -> Array:
        """The rest of the inverse. Works in place, in the array's precision."""
        if self.name == "no":
            return values
        with np.errstate(divide="ignore", over="ignore"):
            if self._is_plain_power:
                np.power(values.clip(0, np.inf, out=values), 1 / self.power, out=values)
            elif self.power:
                if self.name == "dual":
                    np.arcsinh(values, out=values)
                else:
                    np.log1p(values.clip(-1, np.inf, out=values), out=values)
                values *= 1 / self.power
                np.exp(values, out=values)
                values *= self.reference
            else:
                np.exp(values, out=values)
        if self.power < 0:
            values.clip(0, self.cap, out=values)
        if self.shift:
            values -= self.shift
        return values

    def invert(self, values: Array, origin: float = 0.0) -> Array:
        """y for transformed values given as deviations from `origin`."""
        factor, offset = self.affine(origin)
        return self.finish(values * factor + offset)

    def is_capped(self, y: Array) -> Array:
        return y >= (self.cap - self.shift) * (1 - 1e-6)
