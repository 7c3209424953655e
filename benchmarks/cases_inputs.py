"""Reading a census: its domains and all its covariates, without a model."""

from functools import partial

import pyarrow.csv
import pyarrow.parquet as pq
import workloads
from cases import Case
from workloads import FOLDER

from saepipe.inputs.table import open_table


def _read(path):
    table = open_table(path, "census")
    for rows in table.batches(table.columns):
        rows.ids("district")
        for name in ("x1", "x2", "x3"):
            rows.numbers(name)


def census_in_parts(ending, n_parts):
    census = pq.read_table(workloads.census_and_survey(1_000_000, 1_000)[0])
    folder, length = FOLDER / f"parts-{ending}-{n_parts}", len(census) // n_parts
    folder.mkdir(exist_ok=True)
    write = pyarrow.csv.write_csv if ending == "csv" else pq.write_table
    for number in range(n_parts):
        write(census.slice(number * length, length), folder / f"part-{number}.{ending}")
    return partial(_read, folder)


CASES = {
    "read-csv-1m": Case(partial(census_in_parts, "csv", 1), repeats=2),
    "read-parts-1m": Case(partial(census_in_parts, "parquet", 100), repeats=2),
}
