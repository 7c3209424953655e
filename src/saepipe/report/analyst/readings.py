"""Where each figure stands in a report, and how to read it."""

# By section, and then by the start of a figure's name, in the order of the page. A section ending in "more" is folded.
READINGS = {
    "ranking": {"ranked": "Where two intervals overlap widely, the order of those domains is not established."},
    "ranks": {
        "ranks": "Each line spans the ranks that a domain may truly have. Below the dotted line is the poorest fifth."
    },
    "changes": {"changes": "A change is clear only where its interval does not reach 0."},
    "levels": {
        "survey": (
            "In larger areas the survey is precise, so the model's point should lie on its bar. "
            "About one in twenty misses it by chance."
        )
    },
    "comparison": {
        "scatter": (
            "The points should scatter about the identity line. "
            "A somewhat flatter regression line is natural, as the model removes noise; a shifted one suggests bias."
        )
    },
    "comparison more": {
        "line": "Towards the right the direct estimates are precise, and the model should follow them closely.",
        "box_cv": "The lower the model's box, the more precision it has gained.",
        "ordered_cv": "Each domain's two CVs. The gain should be largest on the right, where the survey is weakest.",
    },
    "diagnostics": {
        "fitted": (
            "The mean should stay near 0: a bend calls for other terms. A band that widens means unequal variances."
        ),
        "qq_residual": "If the errors are normal, the points follow the line. Bent ends mean heavy tails.",
        "qq_effect": (
            "The same for the domain effects. A point far from the line is a domain that the model fits badly."
        ),
        "pareto": (
            "A Pareto tail is a straight line here. Values above the cutoff were treated as outliers. "
            "The five lowest and highest values are not drawn, so that none can be read off."
        ),
    },
    "diagnostics more": {
        "density_residual": (
            "The shaded shape should resemble the normal curve. A lopsided one calls for another transformation."
        ),
        "density_effect": "With few domains this shape is rough; only a clear skew or a second peak matters.",
        "cooks": (
            "How much one record moves the model. The three largest are labelled by row: "
            "check them if they stand far above the rest."
        ),
        "profile": (
            "The transformation is chosen at the peak: λ near 0 is a logarithm. "
            "A peak at the edge means the search was too narrow."
        ),
    },
}
