"""Options of the config's tables that are made from other tables."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, create_model

from saepipe.options.base import Domains, Name, Names, Options, Whole, as_list, one_of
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


class AreaKeys(Options):
    domains: Domains
    years: Name | None = None


class AggregateTable(AreaKeys, DerivedTable):
    KEY, COLUMNS = "aggregate", ("domains", "years", "weights", "columns")

    aggregate: Name
    weights: Name | None = None
    columns: Names | None = None


class CombineTable(DerivedTable):
    KEY, TAKES_ANALYSES = "combine", True

    combine: Annotated[list[Name], Field(min_length=2)]
    pop_domains: Domains = "domain"
    smp_domains: Domains = "domain"
    years: Name | None = None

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


def _sql(value: Any) -> Any:
    """YAML reads the expressions 1 and true as values."""
    return str(value) if isinstance(value, bool | int | float) else value


def _key_pairs(value: Any) -> Any:
    """Each key column with its name in the joined table, or with None where that is not given."""
    return value if isinstance(value, Mapping) else dict.fromkeys(as_list(value))


Sql = Annotated[str, Field(pattern=r"\S"), BeforeValidator(_sql)]
JoinKeys = Annotated[dict[Name, Name | None], Field(min_length=1), BeforeValidator(_key_pairs)]


class QueryOptions(Options):
    join: dict[Name, JoinKeys] = {}
    derive: dict[Name, Sql] = {}
    where: Sql | None = None


_FROM: dict[str, Any] = {"from": (Name, ...)}  # no class can declare a field of that name
_FromTable: Any = create_model("_FromTable", __base__=DerivedTable, **_FROM)


class QueryTable(QueryOptions, _FromTable):
    KEY = "from"

    @property
    def parents(self) -> list[str]:
        return [getattr(self, self.KEY), *self.join]

    def resolved(self, resolve: Resolver) -> Self:
        join = {resolve("join", table): keys for table, keys in self.join.items()}
        return self.model_copy(update={self.KEY: resolve(self.KEY, self.parents[0]), "join": join})


DERIVED: dict[str, type[DerivedTable]] = {
    kind.KEY: kind for kind in (AggregateTable, CombineTable, TreatedTable, QueryTable)
}
