"""Score flex and ebp on the populations of docs/validation.md, and draw the README's picture.

usage: populations.py [FOLDER]

FOLDER holds the populations and their sampler, score.py. Without it, the picture is drawn from the stored scores.
"""

import runpy
import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

SCORES = Path("docs/populations.csv")
SAMPLES = 10
POPULATIONS = {
    "wages": "US earnings",
    "vietnam": "Vietnam, spending",
    "houses": "King County, house prices",
    "austria": "Austria, synthetic",
    "spain": "Spain, synthetic",
}
INDICATORS = {"Mean": "Mean", "Head_Count": "Poverty rate", "Gini": "Gini coefficient"}
MARKS = {"ebp": ("Standard EBP", "#d55e00", "D"), "flex": ("flex", "#0072b2", "o")}


def scores(folder):
    score = runpy.run_path(str(Path(folder, "score.py")))["score"]
    parts = {
        (estimator, design): score([folder], estimator, design, SAMPLES)
        for estimator in MARKS
        for design in ("simple", "informative", "clustered")
    }
    return pd.concat(parts, names=["estimator", "design"]).reset_index()


def picture(table):
    rows = table[(table["design"] == "simple") & (table["domains"] == "sampled")]
    figure = Figure(figsize=(9, 3), layout="constrained")
    for axes, (indicator, title) in zip(figure.subplots(1, 3, sharey=True), INDICATORS.items(), strict=True):
        own = rows[rows["indicator"] == indicator].pivot(index="population", columns="estimator", values="coverage")
        coverage = 100 * own.loc[list(POPULATIONS)].rename(POPULATIONS)
        axes.axvline(95, color="#55606b", linewidth=1, linestyle="--", label="The promised 95%")
        axes.hlines(coverage.index, coverage["ebp"], coverage["flex"], color="#c9d0d6", linewidth=3, zorder=1)
        for estimator, (label, colour, marker) in MARKS.items():
            axes.scatter(coverage[estimator], coverage.index, color=colour, marker=marker, label=label, zorder=3)
        axes.set_title(title, loc="left", fontsize=10)
        axes.set(xlim=(20, 102), ylim=(len(POPULATIONS) - 0.5, -0.5))
        axes.xaxis.set_major_formatter("{x:.0f}%")
        axes.spines[["top", "right", "left"]].set_visible(False)
        axes.tick_params(left=False)
    figure.suptitle("How often a district's 95% interval holds its true value", x=0.01, ha="left", fontweight="bold")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


if __name__ == "__main__":
    if sys.argv[1:]:
        scores(sys.argv[1]).to_csv(SCORES, index=False, float_format="%.4g")
    picture(pd.read_csv(SCORES)).savefig("docs/images/coverage.png", dpi=140)
