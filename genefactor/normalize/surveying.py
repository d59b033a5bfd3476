"""The pass over the raw values that gives their `Survey`."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from genefactor.normalize.blocks import (
    Block,
    by_entry,
    entries,
    reduce_by_sample,
    sum_by_gene,
    sum_by_sample,
)
from genefactor.normalize.survey import Survey


class BlockSurvey(NamedTuple):
    """One block's part of a survey."""

    low: np.ndarray
    high: np.ndarray
    at_low: np.ndarray
    gene_sums: dict[str, np.ndarray]  # those that are 0 throughout may be left out
    by_sample: dict[str, np.ndarray]  # under the names of `Survey`'s fields


def survey(blocks: Iterable[Block], n_genes: int) -> Survey:
    """Survey the row blocks of a matrix with at least one sample."""
    return combine(map(survey_block, blocks), n_genes)


def survey_block(block: Block) -> BlockSurvey:
    """The statistics of one block."""
    values, (rows, n_genes) = entries(block), block.shape
    low, high, at_low = _extremes(block)
    gaps, sums, observed = np.isnan(values), {}, np.full(rows, float(n_genes))
    if gaps.any():
        sums["missing"] = sum_by_gene(block, gaps)
        observed -= sum_by_sample(block, gaps)
        values = np.where(gaps, 0, values)
    seen = values != 0
    sums |= {"nonzero": sum_by_gene(block, seen), "total": sum_by_gene(block, values)}
    with np.errstate(over="ignore"):  # such values are refused
        sums["squares"] = sum_by_gene(block, np.square(values, dtype=np.float64))
    if (low < 0).any():
        sums["negative"] = sum_by_gene(block, values < 0)
    nonzero = values if seen.all() else np.where(seen, values, np.inf)
    floor = reduce_by_sample(block, nonzero, np.minimum, np.inf)
    by_sample = {
        "sample_total": sum_by_sample(block, values),
        "sample_high": reduce_by_sample(block, values, np.maximum, 0),
        "sample_floor": floor,
        "sample_at_floor": sum_by_sample(block, values == by_entry(block, floor)),
        "sample_whole": sum_by_sample(block, values != np.rint(values)) == 0,
        "sample_observed": observed,
        "sample_nonzero": sum_by_sample(block, seen).astype(np.float64),
    }
    return BlockSurvey(low, high, at_low, sums, by_sample)


def combine(parts: Iterable[BlockSurvey], n_genes: int) -> Survey:
    """The survey of consecutive blocks. Sums are added in their order."""
    low, high, at_low = np.full(n_genes, np.inf), np.full(n_genes, -np.inf), np.zeros(n_genes)
    names = "missing", "nonzero", "negative", "total", "squares"
    sums, samples = {name: np.zeros(n_genes) for name in names}, []
    for part in parts:
        at_low *= low <= part.low
        at_low += part.at_low * (part.low <= low)
        low, high = np.fmin(low, part.low), np.fmax(high, part.high)
        for name, values in part.gene_sums.items():
            sums[name] += values
        samples.append(part.by_sample)
    by_sample = {name: np.concatenate([part[name] for part in samples]) for name in samples[0]}
    observed = len(by_sample["sample_total"]) - sums["missing"]
    return Survey(
        low=low,
        high=high,
        at_low=at_low,
        observed=observed,
        nonzero=sums["nonzero"],
        negative=sums["negative"],
        mean=sums["total"] / np.maximum(observed, 1),
        mean_square=sums["squares"] / np.maximum(observed, 1),
        **by_sample,
    )


def _extremes(block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each gene's minimum, maximum and count of the minimum."""
    if not sparse.issparse(block):
        low = np.fmin.reduce(block, axis=0, initial=np.inf)
        high = np.fmax.reduce(block, axis=0, initial=-np.inf)
        return low, high, sum_by_gene(block, block == low)
    zeros = block.shape[0] - np.bincount(block.indices, minlength=block.shape[1])
    low = np.where(zeros > 0, 0, np.inf).astype(block.dtype)
    high = -low
    np.fmin.at(low, block.indices, block.data)
    np.fmax.at(high, block.indices, block.data)
    at_low = sum_by_gene(block, block.data == low[block.indices]) + zeros * (low == 0)
    return low, high, at_low
