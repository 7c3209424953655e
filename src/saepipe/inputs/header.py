"""What is known of a table apart from its rows: its columns' names, and how its cells are to be read."""

from collections.abc import Iterable

from saepipe._errors import InputError, clipped, listing, suggestion
from saepipe.checks.finding import Finding
from saepipe.inputs.domains import JOINT
from saepipe.inputs.source import Source, folded
from saepipe.options.reading import ReadOptions


class Header:
    def __init__(self, source: Source, name: str, options: ReadOptions | None = None) -> None:
        self.source, self.name = source, name
        self.options = options or ReadOptions()
        self.columns = source.columns
        self.notes = list(source.traits.notes)
        self.text_columns = {self.find(column) for column in self.options.text}
        for column, _ in self.options.na_codes[1]:
            if self._spelling(column) is None:
                raise InputError(f"na_values names '{column}', which is no column of {name}. {self._choices(column)}")
        self.id_columns: set[str] = set()
        self.decimal_marks: dict[str, str] = {}  # as earlier batches of a column have settled them
        self.unit_marks: dict[str, str] = {}  # the same for a currency mark or a percent sign
        self.joined_ids: dict[str, dict[str, tuple[str, ...]]] = {}  # those whose parts hold a slash themselves

    @property
    def unique_columns(self) -> list[str]:
        return [name for name in self.columns if name not in self.source.traits.repeated]

    def note(self, finding: Finding) -> None:
        """Once, however many batches give rise to it."""
        if finding not in self.notes:
            self.notes.append(finding)

    def is_untyped(self, name: str) -> bool:
        """Whether a column's text may well be numbers, because its source cannot tell the two apart."""
        return self.source.traits.untyped or self.find(name) in self.source.traits.untyped_columns

    def _choices(self, name: str) -> str:
        return suggestion(name, map(clipped, self.columns))

    def _spelling(self, name: str) -> str | None:
        if name in self.columns:
            return name
        alike = [column for column in self.columns if folded(column) == folded(name)]
        if len(alike) > 1:
            raise InputError(f"'{name}' could be any of the columns {listing(alike)} of {self.name}. Spell it exactly.")
        return alike[0] if alike else None

    def _split(self, name: str) -> list[str]:
        """The columns behind a name such as state/county, whose own names may hold slashes too; or none."""
        if (column := self._spelling(name)) is not None:
            return [column]
        for at in reversed([position for position, sign in enumerate(name) if sign == JOINT]):
            first = self._spelling(name[:at])
            if first is not None and (rest := self._split(name[at + 1 :])):
                return [first, *rest]
        return []

    def lookup(self, name: str) -> str | None:
        """As `find`, but None for a column that the table lacks."""
        return JOINT.join(self._split(name)) or None

    def find(self, name: str) -> str:
        """The table's spelling of a column name, which may differ in letter case and spaces."""
        return JOINT.join(self.parts(name))

    def parts(self, name: str) -> list[str]:
        """The columns that a name stands for: one, or several for ids such as state/county."""
        if not isinstance(name, str):
            raise InputError(f"A column of {self.name} must be given by its name, not as {type(name).__name__}.")
        columns = self._split(name)
        if not columns:
            absent = [piece for piece in name.split(JOINT) if self._spelling(piece) is None]
            culprit = absent[0] if len(absent) <= name.count(JOINT) else name
            raise InputError(f"There is no column '{culprit}' in {self.name}. {self._choices(culprit)}")
        for column in columns:
            if column in self.source.traits.repeated:
                raise InputError(f"The column '{column}' appears more than once in {self.name}. Rename all but one.")
        return columns

    def columns_behind(self, names: Iterable[str | None]) -> list[str]:
        """The columns that the names stand for. Names that the table lacks are passed over."""
        return list(dict.fromkeys(column for name in names if name for column in self._split(name)))
