"""Whether a model's estimates agree with the direct ones."""

from saepipe._errors import InputError
from saepipe.results.findings import Findings
from saepipe.results.result import Result

_STATISTICS = ("brown_w", "brown_df", "brown_p", "synthetic_correlation")


def compare(result: Result) -> Findings:
    """Brown's test of an `fh` result, and the correlation of its regression part with the direct estimates.

    Over the sampled domains, W = Σ (direct − fh)² / (variance + MSE) is compared with χ². A small ``brown_p`` says
    that the model's estimates differ from the direct ones by more than chance. The numbers are in ``.statistics``.
    """
    if not isinstance(result, Result) or result.kind != "fh":
        raise InputError("compare tests an area-level model. Pass the result of fh(); for an EBP, use compare_plot().")
    if "brown_w" not in result.statistics:
        raise InputError("Brown's test needs the model's MSEs. Fit it with mse=True.")
    title = "Brown's test (null hypothesis: the model's estimates do not differ from the direct ones)"
    return Findings(title, {name: result.statistics[name] for name in _STATISTICS})
