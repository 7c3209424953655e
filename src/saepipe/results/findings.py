"""The outcome of a statistical test."""

from dataclasses import dataclass, field

from saepipe.results.summary import number_text


@dataclass(frozen=True, repr=False)
class Findings:
    title: str
    statistics: dict[str, float]
    warnings: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        width = max(map(len, self.statistics))
        return "\n  ".join(
            [self.title, *(f"{name:{width}}  {number_text(value)}" for name, value in self.statistics.items())]
        )
