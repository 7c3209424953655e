"""What a user should know about design-based variances."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.checks import variances
from saepipe.checks.finding import Finding
from saepipe.checks.weights import FPC_WITHOUT_WEIGHTS, scale_of_totals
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
        keys = ["fpc", "lonely_psu"]
    elif options.variance_from == "bootstrap":
        return []
    else:
        keys = ["B"] if options.boot_type == "calibrate" else ["B", "boot_type"]
        keys += ["var_method"] if options.replicate_weights else []
    idle = [key for key in keys if getattr(options, key) != defaults[key]]
    return [variances.IDLE_OPTIONS(options=idle, method=options.variance_from if options.var else None)] if idle else []


def _design_notes(options: DesignOptions, table: Table, sample: Sample) -> list[Finding]:
    if not options.cluster or options.replicate_weights:
        return []
    notes = []
    if filtered := int(table.source.traits.statistics.get("rows_filtered", 0)):
        notes.append(variances.FILTERED_DESIGN(rows=filtered, table=table.name))
    if options.var and sample.domain.labels and cluster_ids_restart(sample):
        notes.append(variances.CLUSTER_IDS_RESTART(column=options.cluster))
    return notes


def fit_notes(options: DesignOptions, table: Table, sample: Sample, estimands: Estimands) -> list[Finding]:
    notes = _idle_option_notes(options) + _design_notes(options, table, sample)
    built_in = [measure for measure in estimands.measures if measure.function is None]
    negative = int((sample.y[sample.used] < 0).sum())
    if negative and {measure.indicator for measure in built_in} - _WITHOUT_SIGN:
        notes.append(variances.NEGATIVE_VALUES(count=negative))
    totals = [measure.label for measure in built_in if measure.is_total]
    if totals and not estimands.design.is_enumerated.all():
        notes += scale_of_totals(sample.weights[sample.weights > 0], max(len(sample.year.labels), 1), totals)
    if not options.weights and np.ptp(estimands.design.sampling_fractions) > 0:
        notes.append(FPC_WITHOUT_WEIGHTS())
    if options.variance_from == "linearised" and any(line.function for line in estimands.lines.values()):
        notes.append(variances.FIXED_LINE())
    stepwise = [measure.label for measure in built_in if measure.indicator.startswith(_STEPWISE)]
    if stepwise and options.replicate_type == "jk1":
        notes.append(variances.JACKKNIFE_QUANTILES(indicators=stepwise))
    return notes


def _names(cells: ClusterParts, chosen: Array) -> list[str]:
    """Each once, though it may be chosen in several years. The whole sample has no name."""
    names = cells.partition.keys.get("domain")
    return list(dict.fromkeys(np.array(names, dtype=object)[chosen])) if names else []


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
    return [
        variances.BOOTSTRAP_LOSS(
            has_clusters=bool(options.cluster),
            boot_type=options.boot_type,
            worst=round(float(worst), 2),
            overall=round(float(losses[0].max()), 2),
            limit=TOLERATED_LOSS,
            count=len(_names(cells[main], losses[main] > TOLERATED_LOSS + 1e-9)),
        )
    ]


def _few_cluster_notes(options: DesignOptions, cells: ClusterParts, lacks_variance: Array) -> list[Finding]:
    single = (cells.n_clusters == 1) & ~cells.is_enumerated
    cases = {
        variances.SINGLE_CLUSTER: single & lacks_variance,
        variances.STRATA_WITHOUT_VARIANCE: ~cells.is_sampled & ~cells.is_enumerated & ~single,
    }
    # A city and one village beside it have a variance, but it is nearly all the village's.
    if options.cluster and not options.replicate_weights:
        cases[variances.MOSTLY_LONE_CLUSTERS] = (cells.share_in_lone_clusters > MOSTLY) & ~lacks_variance
    notes = [check(domains=_names(cells, chosen)) for check, chosen in cases.items() if chosen.any()]
    if (few := cells.is_sampled & (cells.n_clusters > 1) & (cells.n_clusters < FEW_CLUSTERS)).any():
        has_clusters, count = bool(options.cluster or options.replicate_weights), len(_names(cells, few))
        notes.append(
            variances.FEW_CLUSTERS(count=count, limit=FEW_CLUSTERS, has_clusters=has_clusters, ci_type=options.ci_type)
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
        notes.append(variances.FAILED_REPLICATES(failed=failed, replicates=statistics["replicates"]))
    lacks_variance = estimates["mse"].isna().to_numpy().reshape(-1, cells[main].n_groups).any(axis=0)
    notes += _loss_notes(options, cells, main) + _few_cluster_notes(options, cells[main], lacks_variance)
    sampled = np.resize(~cells[main].is_enumerated, len(estimates))
    certain = estimates[(estimates["mse"] == 0) & sampled & ~estimates["indicator"].str.startswith("arpt")]
    if len(certain):
        domains = certain["domain"].unique() if main else []
        notes.append(variances.ZERO_VARIANCE(indicators=certain["indicator"].unique(), domains=domains))
    return notes
