"""Turn the studies' sums into a table, a plot, and a summary in Markdown.

usage: summarise.py FOLDER SUMS...
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

RATIO_BAND, COVERAGE_BAND = (0.9, 1.1), (93, 97)
FAMILIES = {
    "flex": "flex-",
    "EBP and EBLUP, model holds": "(ebp|eblup)-normal|benchmarked-ebp",
    "EBP, assumptions broken": "ebp-(?!normal)",
    "Area-level models": "fh-(?!time)|benchmarked-fh",
    "Area-level models over time": "fh-time",
    "Repeated samples": "design-",
}


def ratio(runs, top, bottom):
    """A ratio of sums, and its Monte Carlo standard error. Runs are independent; domains within a run are not."""
    value = runs[top].sum() / runs[bottom].sum()
    return value, (runs[top] - value * runs[bottom]).std() / runs[bottom].mean() / np.sqrt(len(runs))


def measures(runs):
    found = {"runs": len(runs), "rmse": np.sqrt(runs["squares"].sum() / runs["count"].sum())}
    for name, factor, pair in (
        ("bias", 100, ("error", "truth")),
        ("ratio", 1, ("mse", "assessed_squares")),
        ("coverage", 100, ("covered", "assessed")),
    ):
        found[name], found[f"{name}_se"] = (factor * value for value in ratio(runs, *pair))
    return pd.Series(found)


def cell(rows, name, decimals, band=None):
    """One value, or the range over the indicators, with the largest standard error. Bold is outside the band."""
    if rows.empty:
        return ""
    ends = list(dict.fromkeys(round(value, decimals) + 0 for value in (rows[name].min(), rows[name].max())))
    texts = [
        f"**{end:.{decimals}f}**" if band and not band[0] <= end <= band[1] else f"{end:.{decimals}f}" for end in ends
    ]
    return " to ".join(texts).replace("-", "−") + f" ({rows[name + '_se'].max():.{decimals}f})"


def markdown(table):
    lines = []
    for title, pattern in FAMILIES.items():
        lines += [
            f"### {title}",
            "",
            "| Study | Runs | Bias % | MSE ratio | Coverage % | Unsampled: bias % | MSE ratio | Coverage % |",
            "|" + " --- |" * 8,
        ]
        for name, rows in table[table["study"].str.match(pattern)].groupby("study", sort=False):
            groups = [rows[rows["domains"] == group] for group in ("sampled", "unsampled")]
            cells = [
                cell(g, *column)
                for g in groups
                for column in (("bias", 1), ("ratio", 2, RATIO_BAND), ("coverage", 1, COVERAGE_BAND))
            ]
            lines.append(f"| {name} | {rows['runs'].max():.0f} | {' | '.join(cells)} |")
        lines.append("")
    errors = table[table["study"].str.match("design-district") & (table["domains"] == "sampled")].pivot(
        index="study", columns="indicator", values="rmse"
    )
    gains = (errors / errors.loc["design-district-direct"]).drop("design-district-direct")
    lines += [
        "### Error relative to the direct estimator",
        "",
        f"| Sampled districts | {' | '.join(gains)} |",
        "|" + " --- |" * (1 + gains.shape[1]),
    ]
    lines += [
        f"| {name.removeprefix('design-district-')} | {' | '.join('' if np.isnan(v) else f'{v:.2f}' for v in row)} |"
        for name, row in gains.iterrows()
    ]
    return "\n".join(lines) + "\n"


def plot(table):
    figure = Figure(figsize=(10, 6), layout="constrained")
    for axes, (title, pattern) in zip(figure.subplots(2, 3).flat, FAMILIES.items(), strict=True):
        axes.fill_between(RATIO_BAND, *COVERAGE_BAND, color="#e3e7eb", label="Target")
        for group, colour, marker in (("sampled", "#0072b2", "o"), ("unsampled", "#d55e00", "D")):
            rows = table[table["study"].str.match(pattern) & (table["domains"] == group)]
            axes.scatter(
                rows["ratio"],
                rows["coverage"],
                s=16,
                color=colour,
                marker=marker,
                alpha=0.75,
                linewidths=0,
                label=f"{group.capitalize()} domains",
            )
        axes.set_title(title, loc="left", fontsize=10, fontweight="bold")
        axes.set(xlabel="Estimated MSE / real MSE", ylabel="Coverage of 95% intervals (%)")
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def table_of(paths):
    sums = pd.concat(map(pd.read_parquet, paths))
    return sums.groupby(["study", "indicator", "domains"], sort=False).apply(measures).reset_index()


def write(table, path):
    table.to_csv(path, index=False, float_format="%.5g")


def main(folder, *paths):
    table = table_of(paths)
    write(table, Path(folder, "table.csv"))
    Path(folder, "tables.md").write_text(markdown(table), encoding="utf-8")
    plot(table).savefig(Path(folder, "validation.png"), dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
