"""What a user should know about design-based variances."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import counted, listing
from saepipe.checks.finding import Finding
from saepipe.inputs.table import Table
from saepipe.options.survey import DesignOptions
from saepipe.survey.groups import ClusterParts
from saepipe.survey.measures import Estimands
from saepipe.survey.restarts import cluster_ids_restart
from saepipe.survey.sample import Sample

FEW_CLUSTERS = 5
TOLERATED_LOSS = 0.05
MOSTLY = 0.5
_STEPWISE = ("Quantile_", "Median", "arpt", "rmpg", "gpg_median")
_WITHOUT_SIGN = {"Mean", "Median", "Total", "Number_Poor", "arpr", "arpt"}


def _idle_option_notes(options: DesignOptions) -> list[Finding]:
    defaults = {key: field.default for key, field in type(options).model_fields.items()}
    if not options.var:
        keys, reason = ["fpc", "lonely_psu"], "there are no variances without var=True"
    elif options.variance_from == "bootstrap":
        return []
    else:
        keys = ["B"] if options.boot_type == "calibrate" else ["B", "boot_type"]
        keys += ["var_method"] if options.replicate_weights else []
        reason = f"the variances {'come from replicate_weights' if options.replicate_weights else 'are linearised'}"
    idle = [key for key in keys if getattr(options, key) != defaults[key]]
    return [f"{' and '.join(idle)} had no effect, since {reason}."] if idle else []


def _design_notes(options: DesignOptions, table: Table, sample: Sample) -> list[Finding]:
    if not options.cluster or options.replicate_weights:
        return []
    notes = []
    if filtered := int(table.source.traits.statistics.get("rows_filtered", 0)):
        notes.append(
            f"'where' removed {counted(filtered, 'row')} of {table.name}. Clusters that lost all their rows have left "
            "the design, which can make variances too small. Keep the rows, derive a true/false column, and name it "
            "in subpopulation."
        )
    if options.var and sample.domain.labels and cluster_ids_restart(sample):
        notes.append(
            f"The ids in '{options.cluster}' seem to start again in each domain, but rows with the same id and stratum "
            "count as one cluster, which distorts the variances. If they are different clusters, give each its own id, "
            "or name the domains in design if they were the strata."
        )
    return notes


def fit_notes(options: DesignOptions, table: Table, sample: Sample, estimands: Estimands) -> list[Finding]:
    notes = _idle_option_notes(options) + _design_notes(options, table, sample)
    built_in = [measure for measure in estimands.measures if measure.function is None]
    negative = int((sample.y[sample.used] < 0).sum())
    if negative and {measure.indicator for measure in built_in} - _WITHOUT_SIGN:
        notes.append(
            f"{negative:,} values are negative, which can take gaps and inequality measures out of their range."
        )
    totals = [measure.label for measure in built_in if measure.is_total]
    if totals and sample.weights[sample.weights > 0].mean() < 1.05 and not estimands.design.is_enumerated.all():
        notes.append(
            f"The weights add up to no more than the sample, so {listing(totals, quote=False)} counts the sample and "
            "not the population. Give weights that count population units."
        )
    if not options.weights and np.ptp(estimands.design.sampling_fractions) > 0:
        notes.append("By fpc the strata were sampled at different rates, but fpc does not weight them. Give weights.")
    if options.variance_from == "linearised" and any(line.function for line in estimands.lines.values()):
        notes.append(
            "Linearised variances take the line from the threshold function as fixed. To include its sampling error, "
            "use the rescaled bootstrap, or the indicator 'arpr' with the default line."
        )
    stepwise = [measure.label for measure in built_in if measure.indicator.startswith(_STEPWISE)]
    if stepwise and options.replicate_type == "jk1":
        notes.append(f"The jackknife is unreliable for quantiles, and so for {listing(stepwise, quote=False)}.")
    return notes


def _names(cells: ClusterParts, chosen: Array) -> list[str]:
    """Each once, though it may be chosen in several years."""
    names = np.array(cells.partition.keys.get("domain", ["the whole sample"] * cells.n_groups), dtype=object)
    return list(dict.fromkeys(names[chosen]))


def _loss_notes(options: DesignOptions, cells: Sequence[ClusterParts], main: int) -> list[Finding]:
    """The naive bootstrap misses 1/n_h of each stratum's variance, whose share is taken to be that of Σw²."""
    if options.variance_from != "bootstrap" or options.boot_type == "rescaled":
        return []
    losses = []
    for part in cells:
        design, rows = part.design, part.partition.order
        sizes = design.stratum_sizes[part.stratum]
        squares = np.bincount(part.of_row[rows], design.weights[rows] ** 2) * (sizes > 1)
        total = part.by_group(squares)
        losses.append(part.by_group(squares / sizes) / np.where(total > 0, total, 1))
    worst = max(loss.max() for loss in losses)
    if worst <= TOLERATED_LOSS + 1e-9:
        return []
    affected = len(_names(cells[main], losses[main] > TOLERATED_LOSS + 1e-9))
    in_domains = f", and over {TOLERATED_LOSS:.0%} in {counted(affected, 'domain')}" if main and affected else ""
    return [
        f"With so few {'clusters' if options.cluster else 'units'} in a stratum, the '{options.boot_type}' bootstrap "
        f"loses up to {worst:.0%} of the variance: about {losses[0].max():.0%} for the whole sample{in_domains}. "
        "Set boot_type to 'rescaled', or var_method to 'linearised'."
    ]


def _few_cluster_notes(options: DesignOptions, cells: ClusterParts, lacks_variance: Array) -> list[Finding]:
    notes = []
    single = (cells.n_clusters == 1) & ~cells.is_enumerated
    if lonely := _names(cells, single & lacks_variance):
        notes.append(
            f"The variance is missing in {counted(len(lonely), 'domain')} with only one sampled unit or cluster: "
            f"{listing(lonely)}."
        )
    if certain := _names(cells, ~cells.is_sampled & ~cells.is_enumerated & ~single):
        notes.append(
            f"The variance is missing in {counted(len(certain), 'domain')} whose strata add none: {listing(certain)}. "
            "See lonely_psu."
        )
    if few := len(_names(cells, cells.is_sampled & (cells.n_clusters > 1) & (cells.n_clusters < FEW_CLUSTERS))):
        units = "clusters" if options.cluster or options.replicate_weights else "units"
        intervals = "." if options.ci_type == "t" else ", and intervals too short. Set ci_type to 't'."
        notes.append(
            f"In {counted(few, 'domain')} the sample has fewer than {FEW_CLUSTERS} {units}. "
            f"Variances there tend to be too small{intervals}"
        )
    # A city and one village beside it have a variance, but it is nearly all the village's.
    has_clusters = options.cluster and not options.replicate_weights
    if has_clusters and (names := _names(cells, (cells.share_in_lone_clusters > MOSTLY) & ~lacks_variance)):
        notes.append(
            f"Most of the weight of {listing(names)} lies in clusters that are alone in their strata. The variance "
            "there leaves out the sampling within those, and can be far too small. If their rows are a sample, set "
            "lonely_psu to 'units'."
        )
    return notes


def variance_notes(
    options: DesignOptions,
    cells: Sequence[ClusterParts],
    main: int,
    estimates: pd.DataFrame,
    statistics: Mapping[str, float],
) -> list[Finding]:
    """`estimates` are those of the partition `main`: the domains, or else the whole sample."""
    notes = []
    if failed := statistics.get("replicates_failed"):
        notes.append(
            f"{failed:,} of {statistics['replicates']:,} replicates could not be calibrated to the totals and were "
            "left out. Merge small categories of x_calib."
        )
    lacks_variance = estimates["mse"].isna().to_numpy().reshape(-1, cells[main].n_groups).any(axis=0)
    notes += _loss_notes(options, cells, main) + _few_cluster_notes(options, cells[main], lacks_variance)
    sampled = np.resize(~cells[main].is_enumerated, len(estimates))
    certain = estimates[(estimates["mse"] == 0) & sampled & ~estimates["indicator"].str.startswith("arpt")]
    if len(certain):
        notes.append(
            f"The variance of {listing(certain['indicator'].unique(), quote=False)} is 0 in "
            f"{counted(certain['domain'].nunique(), 'domain')} whose sample does not vary in this respect, such as "
            f"{listing(certain['domain'].unique(), 3)}. That does not mean certainty."
        )
    return notes
