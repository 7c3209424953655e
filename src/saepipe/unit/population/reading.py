"""Streaming a census, in any row order, into the store."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from saepipe._arrays import Array, edges_of, spans
from saepipe._errors import InputError, listing
from saepipe._row_store import RowStore
from saepipe.checks.finding import Finding
from saepipe.checks.units import CATEGORIES_NOT_IN_CENSUS, DOMAINS_EMPTIED, Tails, census_codes
from saepipe.inputs.checks import MissingValues, finite, not_negative, weightless_note
from saepipe.inputs.design import ModelMatrix
from saepipe.inputs.domains import doubtful_id_notes, natural_order
from saepipe.inputs.table import Table
from saepipe.options.unit import UnitOptions
from saepipe.unit.population.census import BATCH_ROWS, Census, Patches
from saepipe.unit.population.ordering import OverlapSummary, sort_overlaps
from saepipe.unit.survey import taken_as_numbers

MAX_CODES = 2**24  # float32 holds whole numbers up to here


class LabelCodes:
    """Numbers the labels of a column as its batches come."""

    def __init__(self, name: str) -> None:
        self.name, self.seen = name, pd.Index([], dtype=object)

    def codes(self, ids: pd.Categorical) -> Array:
        labels, is_used = ids.categories.astype(object), np.bincount(ids.codes, minlength=len(ids.categories)) > 0
        self.seen = self.seen.append(labels[is_used & (self.seen.get_indexer(labels) < 0)])
        if len(self.seen) > MAX_CODES:
            raise InputError(f"Column '{self.name}' has over {MAX_CODES:,} different values. Name a coarser one.")
        return self.seen.get_indexer(labels)[ids.codes]

    def in_natural_order(self) -> tuple[list[str], Array]:
        """The labels, and the place among them of each code."""
        order = natural_order(self.seen)
        return list(self.seen[order]), np.argsort(order)


class Spool:
    """Rows in the order they came, each batch sorted by overlap, until it is known where each belongs."""

    def __init__(self, width: int) -> None:
        self.store = RowStore(width)
        self.overlap_numbers: dict[tuple[str, str], int] = {}
        self.runs: list[tuple[Array, Array]] = []  # the overlaps and their row counts in each batch

    def add(self, targets: pd.Categorical, domains: pd.Categorical, block: Array) -> None:
        width = len(domains.categories)
        keys = targets.codes.astype(np.int64) * width + domains.codes
        order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        present = keys[order[starts]]
        labels = zip(targets.categories[present // width], domains.categories[present % width], strict=True)
        overlaps = [self.overlap_numbers.setdefault(pair, len(self.overlap_numbers)) for pair in labels]
        self.runs.append((np.array(overlaps, dtype=np.int32), np.diff(starts, append=len(keys)).astype(np.int32)))
        self.store.write(self.store.n_rows, block.take(order, axis=0))

    def overlap_rows(self) -> Array:
        sizes = np.zeros(len(self.overlap_numbers), dtype=np.int64)
        for overlaps, counts in self.runs:
            sizes[overlaps] += counts
        return sizes

    def gathered(self, overlap_starts: Array) -> RowStore:
        """A new store with each overlap's rows together. The spool's own is closed."""
        store, next_row, read = RowStore(self.store.width), overlap_starts.copy(), 0
        for overlaps, counts in self.runs:
            edges = edges_of(counts)
            block = self.store.read(slice(read, read + edges[-1]))
            for start, (begin, end) in zip(next_row[overlaps].tolist(), pairwise(edges.tolist()), strict=True):
                store.write(start, block[begin:end])
            next_row[overlaps] += counts
            read += edges[-1]
        self.store.close()
        return store


@dataclass
class Scaling:
    """The store holds float32, which is enough once the columns are centred and scaled."""

    centre: Array
    scale: Array

    @classmethod
    def of(cls, matrix: Array) -> "Scaling":
        return cls(matrix.mean(axis=0), np.where(np.ptp(matrix, axis=0) > 0, matrix.std(axis=0), 1))


@dataclass
class CensusReading:
    census: Census
    domains: list[str]
    targets: list[str]  # in the store's order
    overlaps: OverlapSummary
    labels: dict[str, list[str]]  # of each level and of pop_cluster
    patch_codes: dict[str, Array]  # each patch's place among those labels
    cluster_domains: Array | None  # for each cluster of the census
    cluster_ids: list[str]
    line_ranges: dict[str, tuple[float, float]]  # of each column of poverty lines
    tails: dict[str, Tails]  # of each covariate that counts as a number
    rows_dropped: int
    notes: list[Finding]


def _spool(
    table: Table, options: UnitOptions, design: ModelMatrix, scaling: Scaling, coded: Sequence[LabelCodes]
) -> tuple[Spool, MissingValues, dict[str, Tails], list[Finding]]:
    """The census's complete rows of positive weight, scaled, in the order they come."""
    target_column, n_features = options.aggregate_to or options.pop_domains, len(scaling.centre)
    id_columns = list(dict.fromkeys([target_column, options.pop_domains, *(labels.name for labels in coded)]))
    spool = Spool(n_features + bool(options.pop_weights) + len(options.line_columns) + len(coded))
    missing = MissingValues(table.name, options.na_rm)
    categorical = [name for name, values in design.columns.items() if isinstance(values, pd.Categorical)]
    seen = dict.fromkeys(categorical, np.array([], int))
    tails = {name: Tails() for name in taken_as_numbers(design)}
    weightless, targets_of_dropped = 0, set[str]()
    columns = [*design.columns, *id_columns, options.pop_weights, *options.line_columns]
    for rows in table.batches(columns, max_rows=design.batch_rows):
        covariates = design.read_alike(rows)
        ids = {name: rows.ids(name) for name in id_columns}
        lines = {name: finite(rows, name) for name in options.line_columns}
        for name, line in lines.items():
            rows.refuse(line <= 0, name, "poverty lines of 0 or less", "Correct them.")
        weights = not_negative(rows, options.pop_weights, "weights") if options.pop_weights else np.ones(len(rows))
        keep = missing.complete(rows, covariates | ids | lines | {options.pop_weights or "<weights>": weights})
        weightless += int((keep & (weights == 0)).sum())
        keep &= weights > 0
        if not keep.all():
            targets_of_dropped.update(ids[target_column][~keep].dropna().unique())
            rows, weights = rows.subset(keep), weights[keep]
            covariates, ids, lines = ({name: v[keep] for name, v in part.items()} for part in (covariates, ids, lines))
        if not len(rows) or (missing.rows and not options.na_rm):
            continue
        block = np.empty((len(rows), spool.store.width), dtype=np.float32)
        standardised = (design.matrix_for(rows, covariates) - scaling.centre) / scaling.scale
        block[:, :n_features] = np.clip(standardised, -1e30, 1e30)
        codes = [labels.codes(ids[labels.name]) for labels in coded]
        further = [*([weights] if options.pop_weights else []), *lines.values(), *codes]
        for column, values in enumerate(further, start=n_features):
            block[:, column] = values
        spool.add(ids[target_column], ids[options.pop_domains], block)
        seen = {name: np.union1d(codes, pd.unique(covariates[name].codes)) for name, codes in seen.items()}
        for name, tail in tails.items():
            tail.add(covariates[name])

    notes = table.notes + missing.settle() + weightless_note(weightless, missing.kept, table.name)
    if lost := sorted(targets_of_dropped - {target for target, _ in spool.overlap_numbers}):
        notes.append(DOMAINS_EMPTIED(table=table.name, domains=lost, is_census=True))
    for name, present in seen.items():
        if len(absent := design.columns[name].categories.delete(present)):
            notes.append(CATEGORIES_NOT_IN_CENSUS(column=name, categories=absent))
    for name, tail in tails.items():
        notes += census_codes(tail, name, table.name)
    return spool, missing, tails, notes


def _ranks(labels: list[str]) -> tuple[list[str], Array]:
    """The distinct labels in natural order, and each label's place among them."""
    codes, distinct = pd.factorize(np.array(labels, dtype=object))
    order = natural_order(distinct)
    return list(distinct[order]), np.argsort(order)[codes]


def _read(table: Table, options: UnitOptions, design: ModelMatrix, scaling: Scaling, slopes: Array) -> CensusReading:
    """Spools the rows, puts them in order of engine, target and domain, and finds the patches."""
    coded = [LabelCodes(name) for name in options.patch_columns]
    spool, missing, tails, notes = _spool(table, options, design, scaling, coded)
    targets, overlap_targets = _ranks([target for target, _ in spool.overlap_numbers])
    domains, overlap_domains = _ranks([domain for _, domain in spool.overlap_numbers])
    overlap_rows = spool.overlap_rows()
    overlap_units = overlap_rows  # a census of records has one unit in each row
    target_rows = np.bincount(overlap_targets, overlap_rows).astype(np.int64)

    integrated = np.bincount(overlap_targets, overlap_units) >= options.integrated_from
    target_order = np.argsort(integrated, kind="stable")
    overlap_order = np.lexsort([overlap_domains, np.argsort(target_order)[overlap_targets]])
    overlap_rows, overlap_domains = overlap_rows[overlap_order], overlap_domains[overlap_order]
    gathered = spool.gathered(overlap_starts=edges_of(overlap_rows)[np.argsort(overlap_order)])
    ordered = {labels.name: labels.in_natural_order() for labels in coded}
    weighted = options.pop_weights is not None
    store, overlaps, found = sort_overlaps(
        gathered, overlap_rows, slopes, weighted, [ranks for _, ranks in ordered.values()]
    )

    patches, cluster_domains, cluster_ids = None, None, []
    patch_codes = dict(zip(ordered, found.codes, strict=True))
    if coded:
        if len(found.overlaps) > MAX_CODES:
            raise InputError(f"{listing(ordered)} cut the census into over {MAX_CODES:,} parts. Name fewer levels.")
        patches = Patches(
            found.overlaps, overlap_domains[found.overlaps], None, found.rows, found.rows, found.populations
        )
    if patches and (column := options.census_cluster):
        ids = ordered[column][0]
        pairs, patches.clusters = np.unique(patches.domains * len(ids) + patch_codes[column], return_inverse=True)
        cluster_domains, cluster_ids = pairs // len(ids), [ids[code] for code in pairs % len(ids)]
    census = Census(
        store=store,
        weighted=weighted,
        n_lines=len(options.line_columns),
        patches=patches,
        target_rows=target_rows[target_order],
        overlap_counts=np.bincount(overlap_targets)[target_order],
        overlap_rows=overlap_rows,
        overlap_units=overlap_units[overlap_order],
        overlap_domains=overlap_domains,
        n_simulated=int((~integrated).sum()),
    )
    columns = options.line_columns
    lowest, highest = np.full(len(columns), np.inf), np.zeros(len(columns))
    for rows in spans(census.store.n_rows, BATCH_ROWS // 8) if columns else ():
        lines = census.lines(rows)
        lowest, highest = np.minimum(lowest, lines.min(axis=1)), np.maximum(highest, lines.max(axis=1))
    line_ranges = {name: (float(lowest[at]), float(highest[at])) for at, name in enumerate(columns)}
    return CensusReading(
        census=census,
        domains=domains,
        targets=[targets[index] for index in target_order],
        overlaps=overlaps,
        labels={name: labels for name, (labels, _) in ordered.items()},
        patch_codes=patch_codes,
        cluster_domains=cluster_domains,
        cluster_ids=cluster_ids,
        line_ranges=line_ranges,
        tails=tails,
        rows_dropped=missing.rows,
        notes=notes + doubtful_id_notes(domains, table.name),
    )


def read_census(
    table: Table, options: UnitOptions, design: ModelMatrix, scaling: Scaling, slopes: Array
) -> CensusReading:
    """`slopes` give the prediction that orders each overlap's rows."""
    try:
        return _read(table, options, design, scaling, slopes)
    except OSError as error:
        raise InputError(f"The census needs scratch space ({error}). Set TMPDIR to a folder with more room.") from error
