"""Options of what is done with any model."""

from typing import Annotated, Any

from saepipe.options.base import Name, Names, Options, one_of


class BenchmarkOptions(Options):
    type: Annotated[str, one_of("raking", "ratio", "MSE_adj")] = "raking"
    indicator: Names | None = None


class Benchmark(BenchmarkOptions):
    """An analysis's key `benchmark`."""

    benchmark: Any
    share: Name | None = None
    region: Name | None = None
