"""Put studies' rows into docs/validation.csv, beside those of the studies that were not run again, and draw the plot.

usage: publish.py [SUMS...]     by default, all in results/validation/studies
"""

import sys
from pathlib import Path

import pandas as pd
from simulate import STUDIES
from summarise import plot, table_of, write

PUBLISHED = Path("docs/validation.csv")


def main(paths):
    fresh = table_of(paths or sorted(Path("results/validation/studies").glob("*.parquet")))
    earlier = pd.read_csv(PUBLISHED)
    table = pd.concat([earlier[~earlier["study"].isin(fresh["study"])], fresh])
    position = {name: at for at, name in enumerate(STUDIES)}
    table = table[table["study"].isin(position)].sort_values("study", key=lambda s: s.map(position), kind="stable")
    write(table, PUBLISHED)
    plot(table).savefig("docs/images/validation.png", dpi=110)
    if missing := [name for name in STUDIES if name not in set(table["study"])]:
        print("Not yet run:", *missing)


if __name__ == "__main__":
    main(sys.argv[1:])
