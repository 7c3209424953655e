"""Streaming a census, in any row order, into the store."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from saepipe._arrays import Array, edges_of, group_runs, spans
from saepipe._errors import InputError, listing
from saepipe.inputs.checks import MissingValues, not_negative, weightless_note
from saepipe.inputs.design import Design
from saepipe.inputs.domains import doubtful_id_notes, natural_order
from saepipe.inputs.table import Table
from saepipe.options.unit import EbpOptions
from saepipe.unit.census import BATCH_ROWS, Census
from saepipe.unit.store import RowStore

QUADRATURE_FROM = 1000  # units in a domain; below, the finite population shows in the outer quantiles


@dataclass
class CensusReading:
    census: Census
    domains: list[str]
    targets: list[str]  # in the store's order
    target_weights: Array
    column_means: Array  # on the store's scale
    column_sds: Array
    lowest: Array  # each target's extreme linear predictors
    highest: Array
    rows_dropped: int
    notes: list[str]


class _Spool:
    """Rows in the order they came, each batch sorted by cell."""

    def __init__(self, width: int) -> None:
        self.store = RowStore(width)
        self.cell_numbers: dict[tuple[str, str], int] = {}
        self.runs: list[tuple[Array, Array]] = []  # the cells and their row counts in each batch

    def add(self, targets: pd.Categorical, domains: pd.Categorical, block: Array) -> None:
        width = len(domains.categories)
        keys = targets.codes.astype(np.int64) * width + domains.codes
        order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        present = keys[order[starts]]
        labels = zip(targets.categories[present // width], domains.categories[present % width], strict=True)
        cells = [self.cell_numbers.setdefault(pair, len(self.cell_numbers)) for pair in labels]
        self.runs.append((np.array(cells, dtype=np.int32), np.diff(starts, append=len(keys)).astype(np.int32)))
        self.store.write(self.store.n_rows, block.take(order, axis=0))

    def cell_sizes(self) -> Array:
        sizes = np.zeros(len(self.cell_numbers), dtype=np.int64)
        for cells, counts in self.runs:
            sizes[cells] += counts
        return sizes

    def gathered(self, cell_starts: Array) -> RowStore:
        store, next_row, read = RowStore(self.store.width), cell_starts.copy(), 0
        for cells, counts in self.runs:
            edges = edges_of(counts)
            block = self.store.read(slice(read, read + edges[-1]))
            for start, begin, end in zip(
                next_row[cells].tolist(), edges[:-1].tolist(), edges[1:].tolist(), strict=True
            ):
                store.write(start, block[begin:end])
            next_row[cells] += counts
            read += edges[-1]
        self.store.close()
        return store


def _spool(
    table: Table, options: EbpOptions, design: Design, centre: Array, scale: Array
) -> tuple[_Spool, MissingValues, list[str]]:
    id_columns = [options.aggregate_to or options.pop_domains, options.pop_domains]
    spool, missing = _Spool(len(centre) + bool(options.pop_weights)), MissingValues(table.name, options.na_rm)
    seen = dict.fromkeys(
        (name for name, v in design.columns.items() if isinstance(v, pd.Categorical)), np.array([], int)
    )
    weightless, ids_seen = 0, set[str]()
    for rows in table.batches([*design.columns, *id_columns, options.pop_weights]):
        covariates, ids = design.read_alike(rows), {name: rows.ids(name) for name in set(id_columns)}
        weights = not_negative(rows, options.pop_weights, "weights") if options.pop_weights else np.ones(len(rows))
        keep = missing.complete(rows, covariates | ids | {options.pop_weights or "<weights>": weights})
        weightless += int((keep & (weights == 0)).sum())
        keep &= weights > 0
        if not keep.all():
            ids_seen.update(ids[id_columns[0]][~keep].dropna().unique())
            rows, weights = rows.subset(keep), weights[keep]
            covariates, ids = ({name: values[keep] for name, values in part.items()} for part in (covariates, ids))
        if not len(rows) or (missing.rows and not options.na_rm):
            continue
        block = np.empty((len(rows), spool.store.width), dtype=np.float32)
        block[:, -1] = weights
        block[:, : len(centre)] = np.clip((design.matrix_for(rows, covariates) - centre) / scale, -1e30, 1e30)
        spool.add(ids[id_columns[0]], ids[id_columns[1]], block)
        seen = {name: np.union1d(codes, pd.unique(covariates[name].codes)) for name, codes in seen.items()}
    notes = table.notes + missing.settle() + weightless_note(weightless, missing.kept, table.name)
    if lost := sorted(ids_seen - {target for target, _ in spool.cell_numbers}):
        notes.append(f"No row of {table.name} is left in {listing(lost)}, so these domains get no estimate.")
    for name, codes in seen.items():
        if len(absent := design.columns[name].categories.delete(codes)):
            notes.append(
                f"Column '{name}' has {listing(absent)} in the survey but not in the census. Check the coding."
            )
    return spool, missing, notes


def _ranks(labels: list[str]) -> tuple[list[str], Array]:
    codes, distinct = pd.factorize(np.array(labels, dtype=object))
    order = natural_order(distinct)
    return list(distinct[order]), np.argsort(order)[codes]


def _sort_cells(census: Census, slopes: Array) -> tuple[Array, Array, Array]:
    """Order each cell's rows by their prediction, so that the file's row order cannot show in the draws.

    Returns each cell's weight, lowest and highest prediction; and the columns' means and standard deviations.
    """
    n_columns, edges = len(slopes), edges_of(census.cell_sizes)
    by_cell, sums = [], np.zeros((2, n_columns))
    for cells in group_runs(census.cell_sizes, BATCH_ROWS // 4):
        block = census.store.read(slice(edges[cells.start], edges[cells.stop]))
        predictor = np.zeros(len(block))
        for column, slope in enumerate(slopes):  # not by BLAS, whose rounding depends on a row's position
            predictor += block[:, column] * slope
        local = edges[cells.start : cells.stop + 1] - edges[cells.start]
        for start, stop in pairwise(local.tolist()):
            rows, key = block[start:stop], predictor[start:stop]
            rows[:] = rows.take(np.lexsort([rows[:, -1], key]) if census.weighted else key.argsort(), axis=0)
        census.store.write(edges[cells.start], block)
        weights = block[:, -1].astype(np.float64) if census.weighted else np.ones(len(block))
        pairs = (np.add, weights), (np.minimum, predictor), (np.maximum, predictor)
        by_cell.append([reduction.reduceat(values, local[:-1]) for reduction, values in pairs])
        for some in spans(len(block), BATCH_ROWS):
            values = block[some, :n_columns].astype(np.float64)
            sums += values.sum(axis=0), np.einsum("ij,ij->j", values, values)
    means, squares = sums / edges[-1]
    return np.hstack(by_cell), means, np.sqrt(np.maximum(squares - means**2, 0))


def read_census(
    table: Table, options: EbpOptions, design: Design, centre: Array, scale: Array, slopes: Array
) -> CensusReading:
    try:
        spool, missing, notes = _spool(table, options, design, centre, scale)
        targets, cell_targets = _ranks([target for target, _ in spool.cell_numbers])
        domains, cell_domains = _ranks([domain for _, domain in spool.cell_numbers])
        cell_sizes = spool.cell_sizes()
        target_sizes = np.bincount(cell_targets, cell_sizes).astype(np.int64)
        integrated = target_sizes >= {"auto": QUADRATURE_FROM, "quadrature": 0, "simulation": np.inf}[options.engine]
        integrated &= bool(options.built_in)
        target_order = np.argsort(integrated, kind="stable")
        cell_order = np.lexsort([cell_domains, np.argsort(target_order)[cell_targets]])
        census = Census(
            store=spool.gathered(edges_of(cell_sizes[cell_order])[np.argsort(cell_order)]),
            weighted=options.pop_weights is not None,
            target_sizes=target_sizes[target_order],
            cell_counts=np.bincount(cell_targets)[target_order],
            cell_sizes=cell_sizes[cell_order],
            cell_domains=cell_domains[cell_order],
            n_simulated=int((~integrated).sum()),
        )
    except OSError as error:
        raise InputError(f"The census needs scratch space ({error}). Set TMPDIR to a folder with more room.") from error
    by_cell, means, sds = _sort_cells(census, slopes)
    starts = edges_of(census.cell_counts)[:-1]
    weights, lowest, highest = (
        f.reduceat(v, starts) for f, v in zip((np.add, np.minimum, np.maximum), by_cell, strict=True)
    )
    notes += doubtful_id_notes(domains, table.name)
    ordered = [targets[index] for index in target_order]
    return CensusReading(census, domains, ordered, weights, means, sds, lowest, highest, missing.rows, notes)
