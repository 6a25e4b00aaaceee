"""Searches by distance along a graph, given as CSR arrays with whole-number edge lengths."""

import numpy as np

from xdiffcov.kernels.jit import jit
from xdiffcov.runtime.arrays import IntArray


@jit
def _search(
    starts: IntArray,
    neighbours: IntArray,
    lengths: IntArray,
    origin: int,
    radius: int,
    label: IntArray,
    enough: int,
    seen: IntArray,
    work: IntArray,
    heads: IntArray,
    queue: IntArray,
) -> int:
    """List cells in ``work[2]`` by distance from `origin`, with Dial's algorithm. Return the count.

    Each label met is stamped in `seen` with the origin. The search ends at `radius`, or once
    `enough` labels are met. With `enough` 0 it does not enter labelled cells.
    """
    stamp, distance, found = work[0], work[1], work[2]
    heads[:] = -1
    ring = len(heads) - 1  # a power of two, less one, that exceeds every edge length
    stamp[origin], distance[origin] = origin, 0
    heads[0], queue[0, 0], queue[0, 1] = 0, origin, -1
    queued, taken, count, met, reached = 1, 0, 0, 0, 0
    while taken < queued:
        item = heads[reached & ring]
        if item < 0:
            reached += 1
            continue
        cell, heads[reached & ring] = queue[item, 0], queue[item, 1]
        taken += 1
        if distance[cell] != reached:
            continue
        found[count] = cell
        count += 1
        if label[cell] >= 0 and seen[label[cell]] != origin:
            seen[label[cell]] = origin
            met += 1
            if met == enough:
                break
        for edge in range(np.uint64(starts[cell]), np.uint64(starts[cell + 1])):
            other, further = np.uint64(neighbours[edge]), reached + lengths[edge]
            if further > radius or (enough == 0 and label[other] >= 0):
                continue
            if stamp[other] != origin or further < distance[other]:
                stamp[other], distance[other] = origin, further
                queue[queued, 0], queue[queued, 1] = other, heads[further & ring]
                heads[further & ring] = queued
                queued += 1
    return count


@jit
def label_cells(
    starts: IntArray,
    neighbours: IntArray,
    lengths: IntArray,
    radius: int,
    colours: int,
    share: int,
    near: int,
    span: tuple[int, int],
    groups: int,
    label: IntArray,
    seen: IntArray,
    work: IntArray,
    heads: IntArray,
    queue: IntArray,
) -> int:
    """Label the cells of `span`, and return the new count of `groups`. Arrays start as -1.

    With `colours` 0, each unlabelled cell in turn founds a group of those within `radius`.
    Otherwise each takes the colour whose nearest cell is farthest, or the first with none within
    `radius`. One search serves up to `share` cells that lie near its origin: within
    `near`, and within a fifth of the way that it went.
    """
    enough = max(colours - share, 1) if colours else 0
    for origin in range(*span):
        if label[origin] >= 0:
            continue
        count = _search(
            starts, neighbours, lengths, origin, radius, label, enough, seen, work, heads, queue
        )
        colour, served = 0, 0
        close = min(near, work[1, work[2, count - 1]] // 5)
        for cell in work[2, :count]:
            if colours == 0:
                label[cell] = groups
            elif served == share or work[1, cell] > close:
                break
            elif label[cell] < 0:
                while colour < colours - 1 and seen[colour] == origin:
                    colour += 1
                label[cell], seen[colour] = colour, origin
                served += 1
        groups += 1
    return groups
