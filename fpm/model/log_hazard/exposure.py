"""Each row's time at risk, as weights on the nodes that all rows share."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fpm.arrays import Floats, Ints, blocks
from fpm.model.likelihood import Sample
from fpm.model.log_hazard.basis import Basis
from fpm.model.log_hazard.panels import NODES, Panels


class Exposure(NamedTuple):
    """A block of groups, each of rows with the same covariates.

    Attributes
    ----------
    groups : ndarray, shape (n,)
    functions : ndarray, shape (covariate functions, n)
    weights : ndarray, shape (nodes, n)
        Integrate a function of x over the group's time at risk, with its case weights and offsets.
        They stop with the last panel that the block reaches, and some are negative.
    """

    groups: Ints
    functions: Floats
    weights: Floats


def exposures(
    basis: Basis, panels: Panels, sample: Sample, group: Ints, size: int
) -> Iterator[Exposure]:
    """Add up the rows of each `group`, in blocks of `size` groups that leave at like times."""
    n_groups, reading = int(group.max()) + 1, basis.clock.reading
    last, member = np.zeros(n_groups), np.empty(n_groups, dtype=np.intp)
    np.maximum.at(last, group, sample.time)
    member[group] = np.arange(len(group))
    ranked = np.argsort(panels.holding(reading(last)).astype(np.uint16), kind="stable")
    rank = np.empty(n_groups, dtype=np.intp)
    rank[ranked] = np.arange(n_groups)

    # A late entry takes away the time before it.
    late, mass = sample.entry > 0, sample.weights * np.exp(sample.offset)
    owner = rank[np.append(group, group[late])]
    order = np.argsort(owner)
    owner, mass = owner[order], np.append(mass, -mass[late])[order]
    ends = reading(np.append(sample.time, sample.entry[late])[order])
    for part in blocks(n_groups, size):
        own = slice(*np.searchsorted(owner, [part.start, part.stop]))
        weights = _node_weights(panels, ends[own], mass[own], owner[own] - part.start)
        functions = basis.covariate_functions(sample.covariates[:, member[ranked[part]]])
        yield Exposure(ranked[part], functions, weights)


def _node_weights(panels: Panels, ends: Floats, mass: Floats, owner: Ints) -> Floats:
    panel = panels.holding(ends)
    depth, width = int(panel.max()) + 1, int(owner[-1]) + 1
    cell = panel * width + owner

    def totals(values: Floats) -> Floats:
        return np.bincount(cell, values, depth * width).reshape(depth, width).astype(np.float64)

    def passing(values: Floats) -> Floats:
        return np.cumsum(totals(values)[:0:-1], axis=0)[::-1]

    weights = np.empty((depth, NODES, width))
    for node, partial in enumerate(panels.partial_weights(ends, panel).T):
        weights[:, node] = totals(mass * partial)
    # Where nobody is at risk the hazard may be vast, so entries and exits must cancel exactly.
    whole = passing(mass) * (passing(np.sign(mass)) != 0)
    weights[:-1] += whole[:, None] * panels.weights[: depth - 1, :, None]
    return weights.reshape(-1, width)
