"""Options of the config's tables that are made from other tables."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field

from saepipe.options.base import Domains, Name, Names, Options, Whole, one_of
from saepipe.options.survey import TailOptions

Resolver = Callable[[str, str], str]  # from a key and the table or path that it names, to the table's name


class DerivedTable(Options):
    KEY: ClassVar[str]  # names what the table is made from, and tells the kinds of table apart
    TAKES_ANALYSES: ClassVar[bool] = False  # whether a parent may be an analysis
    COLUMNS: ClassVar[tuple[str, ...]] = ()  # the keys that name columns of its only parent

    @property
    def parents(self) -> list[str]:
        return [getattr(self, self.KEY)]

    def resolved(self, resolve: Resolver) -> Self:
        return self.model_copy(update={self.KEY: resolve(self.KEY, self.parents[0])})


class AggregateTable(DerivedTable):
    KEY, COLUMNS = "aggregate", ("domains", "weights", "columns")

    aggregate: Name
    domains: Domains
    weights: Name | None = None
    columns: Names | None = None


class CombineTable(DerivedTable):
    KEY, TAKES_ANALYSES = "combine", True

    combine: Annotated[list[Name], Field(min_length=2, max_length=2)]
    pop_domains: Domains = "domain"
    smp_domains: Domains = "domain"

    @property
    def parents(self) -> list[str]:
        return self.combine

    def resolved(self, resolve: Resolver) -> Self:
        return self.model_copy(update={"combine": [resolve("combine", part) for part in self.combine]})


class TreatedTable(TailOptions, DerivedTable):
    KEY, COLUMNS = "treat_outliers", ("inc", "weights", "groups", "x_calib")

    treat_outliers: Name
    treatment: Annotated[str, one_of("reweight", "replace", "shrink")]
    x_calib: Names | None = None
    seed: Whole = 123

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if self.treatment == "reweight" and self.weights is None:
            raise ValueError("treatment 'reweight' changes the weights. Name their column in weights.")
        if self.treatment != "reweight" and self.x_calib:
            raise ValueError(f"x_calib has no effect on treatment '{self.treatment}'. Leave it out.")


DERIVED: dict[str, type[DerivedTable]] = {kind.KEY: kind for kind in (AggregateTable, CombineTable, TreatedTable)}
