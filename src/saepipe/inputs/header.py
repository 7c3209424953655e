"""What is known of a table apart from its rows: its columns' names, and how its cells are to be read."""

from saepipe._errors import InputError, listing, suggestion
from saepipe.inputs.source import Source, folded
from saepipe.options.reading import ReadOptions


class Header:
    def __init__(self, source: Source, name: str, options: ReadOptions | None = None) -> None:
        self.source, self.name = source, name
        self.options = options or ReadOptions()
        self.columns = source.columns
        self.notes = list(source.traits.notes)
        self.text_columns = {self.find(column) for column in self.options.text}
        self.id_columns: set[str] = set()
        self.decimal_marks: dict[str, str] = {}  # as earlier batches of a column have settled them

    @property
    def unique_columns(self) -> list[str]:
        return [name for name in self.columns if name not in self.source.traits.repeated]

    def note(self, text: str) -> None:
        """Once, however many batches give rise to it."""
        if text not in self.notes:
            self.notes.append(text)

    def lookup(self, name: str) -> str | None:
        if name in self.columns:
            return name
        alike = [column for column in self.columns if folded(column) == folded(name)]
        if len(alike) > 1:
            raise InputError(f"'{name}' could be any of the columns {listing(alike)} of {self.name}. Spell it exactly.")
        return alike[0] if alike else None

    def find(self, name: str) -> str:
        """The table's spelling of a column name, which may differ in letter case and spaces."""
        if not isinstance(name, str):
            raise InputError(f"A column of {self.name} must be given by its name, not as {type(name).__name__}.")
        column = self.lookup(name)
        if column is None:
            raise InputError(f"There is no column '{name}' in {self.name}. {suggestion(name, self.columns)}")
        if column in self.source.traits.repeated:
            raise InputError(f"The column '{column}' appears more than once in {self.name}. Rename all but one.")
        return column
