"""Options of what is done with any model."""

from typing import Annotated, Any

from saepipe.options.base import Domains, Name, Names, Options, Replicates, one_of

OTHER_LINE = 0.05  # from this relative difference, two poverty lines do not stand for the same thing


class BenchmarkOptions(Options):
    type: Annotated[str, one_of("raking", "ratio", "MSE_adj")] = "raking"
    indicator: Names | None = None


class Benchmark(BenchmarkOptions):
    """An analysis's key `benchmark`."""

    benchmark: Any
    share: Name | None = None
    region: Domains | None = None

    @property
    def analysis(self) -> str | None:
        """The design-based analysis that gives the targets, unless they are figures."""
        try:
            float(self.benchmark)
        except (TypeError, ValueError):
            return self.benchmark if isinstance(self.benchmark, str) else None
        return None


class CrossValidation(Options):
    folds: Replicates = 5
