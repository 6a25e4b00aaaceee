"""Grouping and colouring by distance along a graph, and linear functions on the groups."""

import numpy as np

from xdiffcov.kernels.jit import jit
from xdiffcov.runtime.arrays import FloatArray, IntArray


@jit
def label_cells(
    starts: IntArray,
    neighbours: IntArray,
    lengths: IntArray,
    radius: int,
    ahead: int,
    colours: IntArray,
    share: int,
    span: tuple[int, int],
    groups: int,
    label: IntArray,
    seen: IntArray,
    work: IntArray,
    heads: IntArray,
    queue: IntArray,
) -> int:
    """Label the cells of `span`, and return the new count of `groups`. Arrays start as -1.

    Each unlabelled cell in turn starts a search by Dial's algorithm, on a graph in CSR form with
    whole lengths. Without `colours` it founds a group of the cells within `radius` that are nearer
    to it than to an earlier founder, and ``work[1]`` keeps those distances.

    Otherwise ``label[cell, k]`` is one of ``colours[k]``, of which the first is the largest: that
    whose nearest cell is farthest, or one with none within `radius`. The search crosses unlabelled
    cells only as far as `ahead`. With a `share` above 1 it serves so many cells within a sixteenth
    of the radius, and they take the lowest colours that are free.
    """
    stamp, distance, found, met = work[0], work[1], work[2], np.zeros(len(colours) + 1, np.int64)
    ring = len(heads) - 1  # a power of two, less one, that exceeds every length
    enough = max(colours[0] - share, 1) if len(colours) else 1
    for origin in range(span[0], span[1]):
        if label[origin, 0] >= 0:
            continue
        mark = origin if len(colours) else 0
        stamp[origin], distance[origin] = mark, 0
        heads[0], queue[0, 0], queue[0, 1] = 0, origin, -1
        queued, taken, count, reached = 1, 0, 0, 0
        while taken < queued and met[0] < enough:
            item = heads[np.uint64(reached & ring)]
            if item < 0:
                reached += 1
                continue
            cell = np.uint64(queue[np.uint64(item), 0])
            heads[np.uint64(reached & ring)] = queue[np.uint64(item), 1]
            taken += 1
            if distance[cell] != reached:
                continue
            if len(colours) == 0:
                label[cell, 0] = groups
            elif label[cell, 0] >= 0:
                for k in range(len(colours)):
                    used = np.uint64(label[cell, k])
                    new = (seen[k, used] != origin) & (met[k] < colours[k] - 1)
                    seen[k, used] = origin if new else seen[k, used]
                    met[k] += new
            elif reached > ahead:
                continue
            elif count < share and 16 * reached <= radius:
                found[count] = cell
                count += 1
            for edge in range(np.uint64(starts[cell]), np.uint64(starts[cell + np.uint64(1)])):
                other, further = np.uint64(neighbours[edge]), reached + lengths[edge]
                limit = radius - (lengths[edge] >> 1)  # so that wide cells do not widen a group
                if further < (distance[other] if stamp[other] == mark else limit):
                    stamp[other], distance[other] = mark, further
                    bucket = np.uint64(further & ring)
                    queue[np.uint64(queued), 0], queue[np.uint64(queued), 1] = other, heads[bucket]
                    heads[bucket] = queued
                    queued += 1
        groups += 1
        for k in range(len(heads) if taken < queued else 0):
            heads[k] = -1
        for k in range(len(colours)):
            colour, met[k] = origin % colours[k] if share == 1 else 0, 0
            for served in range(count):
                while seen[k, colour] == origin:
                    colour = colour + 1 if colour + 1 < colours[k] else 0
                label[found[served], k], seen[k, colour] = colour, origin
    return groups


@jit
def fill_modes(
    starts: IntArray, members: IntArray, size: FloatArray, points: FloatArray, modes: FloatArray
) -> None:
    """Orthonormal functions on each group, as modes[cell, mode], for values scaled by √size.

    The first is constant. Each further one is the coordinate of points[cell, axis] of which most
    is left once the earlier ones are taken out. `points` is overwritten, and `modes` starts as 0.
    """
    axes = points.shape[1]
    for group in range(len(starts) - 1):
        cells = members[starts[group] : starts[group + 1]]
        total = 0.0
        for cell in cells:
            total += size[cell]
        for axis in range(axes):
            origin = points[cells[0], axis]
            for cell in cells:
                modes[cell, 0] = np.sqrt(size[cell] / total)
                points[cell, axis] = (points[cell, axis] - origin) * modes[cell, 0]
        least = 0.0
        for mode in range(1, min(modes.shape[1], len(cells))):
            best, most = 0, 0.0
            for axis in range(axes):
                along, square = 0.0, 0.0
                for cell in cells:
                    along += points[cell, axis] * modes[cell, mode - 1]
                for cell in cells:
                    points[cell, axis] -= along * modes[cell, mode - 1]
                    square += points[cell, axis] ** 2
                if square > most:
                    best, most = axis, square
            if not most > least:
                break
            least = max(least, 1e-16 * most)  # what rounding leaves is not orthogonal to the rest
            for cell in cells:
                modes[cell, mode] = points[cell, best] / np.sqrt(most)
