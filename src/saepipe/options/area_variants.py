"""The table of the combinations of options for which `fh` has a method."""

from typing import NamedTuple

LIKELIHOOD = ("reml", "ml", "amrl", "ampl", "amrl_yl", "ampl_yl")
ROBUST = ("reblup", "reblupbc")
_SPATIAL_MSES = ("analytical", "spatialparboot", "spatialparbootbc")


class Variant(NamedTuple):
    methods: tuple[str, ...]
    correlation: str
    transformation: str
    backtransformation: str | None
    mse_types: tuple[str, ...]
    family: str = "gaussian"
    over_time: bool = False

    def __str__(self) -> str:
        scale = f"{self.transformation} ({self.backtransformation})" if self.backtransformation else "no"
        kind = "with years, " * self.over_time + f"family {self.family}, " * (self.family != "gaussian")
        return (
            f"{kind}method {'/'.join(self.methods)}, correlation {self.correlation}, transformation {scale}: "
            f"mse_type {'/'.join(self.mse_types)}"
        )


def _over_time(correlation: str, *boot: str) -> tuple[Variant, ...]:
    return (
        Variant(("reml",), correlation, "no", None, ("analytical", *boot), over_time=True),
        Variant(("reml",), correlation, "log", "bc_sm", boot, over_time=True),
        Variant(("reml",), correlation, "log", "bc_crude", boot, over_time=True),
        Variant(("reml",), correlation, "arcsin", "bc", boot, over_time=True),
        Variant(("reml",), correlation, "arcsin", "naive", boot, over_time=True),
        Variant(ROBUST, correlation, "no", None, boot, over_time=True),
    )


# Where backtransformation or mse_type is left out, the first that fits is taken.
VARIANTS = (
    Variant(LIKELIHOOD, "no", "no", None, ("analytical",)),
    Variant(LIKELIHOOD, "no", "log", "bc_crude", ("analytical",)),
    Variant(("ml",), "no", "log", "bc_sm", ("analytical",)),
    Variant(LIKELIHOOD, "no", "arcsin", "bc", ("boot",)),
    Variant(LIKELIHOOD, "no", "arcsin", "naive", ("jackknife", "weighted_jackknife", "boot")),
    Variant(LIKELIHOOD, "no", "logit", "bc", ("boot",)),
    Variant(LIKELIHOOD, "no", "logit", "naive", ("boot",)),
    Variant(("reml",), "spatial", "no", None, (*_SPATIAL_MSES, "spatialnonparboot", "spatialnonparbootbc")),
    Variant(("ml",), "spatial", "no", None, _SPATIAL_MSES),
    Variant(ROBUST, "no", "no", None, ("pseudo", "boot")),
    Variant(ROBUST, "spatial", "no", None, ("pseudo", "boot")),
    Variant(("me",), "no", "no", None, ("jackknife", "boot")),
    Variant(("moments",), "no", "no", None, ("analytical",)),
    Variant(("hb",), "no", "no", None, ("analytical",)),
    # By ML; reml is only the key's default.
    Variant(("ml", "reml"), "no", "no", None, ("boot", "analytical"), family="binomial"),
    *_over_time("no", "boot"),
    *_over_time("spatial", "boot", "spatialparboot"),
)
MSE_TYPES = tuple(dict.fromkeys(name for variant in VARIANTS for name in variant.mse_types))
