"""Writing a tensor as diffusion along a few lattice directions, and following density surfaces."""

from xdiffcov.kernels.jit import jit
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray


@jit
def decompose(tensor: FloatArray, longest: int, steps: IntArray, weights: FloatArray) -> None:
    """Selling's decomposition ``tensor[n] = Σ_k weights[n, k] steps[n, k] steps[n, k]ᵀ``.

    The three steps are whole numbers and the weights are not negative. No step passes `longest`:
    a tensor that would need one is widened instead.
    """
    for n in range(len(tensor)):
        xx, xy, yy = tensor[n, 0, 0], tensor[n, 0, 1], tensor[n, 1, 1]
        ax, ay, bx, by, cx, cy = 1, 0, 0, 1, -1, -1
        calm = 0
        for _ in range(12 * longest + 12):
            product = xx * ax * bx + xy * (ax * by + ay * bx) + yy * ay * by
            if product > 0 and max(abs(ax - bx), abs(ay - by)) <= longest:
                ax, ay, cx, cy, calm = -ax, -ay, ax - bx, ay - by, 0
            elif (calm := calm + 1) == 3:
                break
            ax, ay, bx, by, cx, cy = bx, by, cx, cy, ax, ay
        for k in range(3):
            product = xx * ax * bx + xy * (ax * by + ay * bx) + yy * ay * by
            weights[n, k] = -product if -product > 1e-12 * min(xx, yy) else 0
            steps[n, k, 0], steps[n, k, 1] = (-cy, cx) if weights[n, k] else (0, 0)
            ax, ay, bx, by, cx, cy = bx, by, cx, cy, ax, ay


@jit
def walk_to(
    values: FloatArray,
    joined: BoolArray,
    start: IntArray,
    wanted: FloatArray,
    down: int,
    near: IntArray,
    far: IntArray,
    share: FloatArray,
) -> None:
    """From each `start`, follow its column to the nearest place that has the `wanted` value.

    Cell i is above cell i + `down`, with values that should grow downwards. `joined[i]` says that
    cells i - 1 and i touch. The place lies a `share` of the way from `near` to `far`, or at the end
    of the column.
    """
    for n in range(len(start)):
        cell = start[n]
        sign = 1 if wanted[n] > values[cell] else -1
        other, part = cell, 0.0
        while sign * (wanted[n] - values[cell]) > 0 and joined[max(cell, cell + sign * down)]:
            other = cell + sign * down
            if sign * (wanted[n] - values[other]) < 0:
                part = (wanted[n] - values[cell]) / (values[other] - values[cell])
                break
            cell = other
        near[n], far[n], share[n] = cell, other, part
