"""Inverses of many small positive definite matrices at once.

LAPACK spends most of its time on such a matrix getting ready, so each step here goes across all.
"""

import numpy as np

from birctl.base.arrays import Array
from birctl.base.parallel import slices

# With fewer matrices numpy's own overhead is the larger one.
LEAST_MATRICES = 100
# Up to this size bordering is the faster way; above it, halving into products of blocks.
MOST_BORDERED = 16
# So that a batch stays in the processor's cache.
ENTRIES_AT_ONCE = 1 << 17


def inverses(matrices: Array) -> Array:
    """n x r x r, in any memory order."""
    count, size, _ = matrices.shape
    if size == 1:
        return 1 / matrices
    if size > 2 * MOST_BORDERED or (size > MOST_BORDERED and count * size > LEAST_MATRICES * 4):
        return _by_halves(matrices)
    if count < LEAST_MATRICES:
        return np.linalg.inv(matrices)
    across, result = matrices.transpose(1, 2, 0), np.empty((size, size, count), matrices.dtype)
    for part in slices(count, ENTRIES_AT_ONCE // size**2):
        _border(np.ascontiguousarray(across[..., part]), result[..., part])
    return result.transpose(2, 0, 1)


def _border(matrices: Array, result: Array) -> None:
    """r x r x n. W, the inverse Cholesky factor, grows by a row a step; the result is W'W."""
    roots = np.zeros_like(matrices)
    for k in range(len(roots)):
        row = np.einsum("abn,bn->an", roots[:k, :k], matrices[:k, k])
        pivot = matrices[k, k] - np.einsum("an,an->n", row, row)
        roots[k, k] = 1 / np.sqrt(np.maximum(pivot, np.finfo(pivot.dtype).eps * matrices[k, k]))
        np.einsum("an,abn->bn", row * -roots[k, k], roots[:k, :k], out=roots[k, :k])
    for k in range(len(roots)):
        result[k, : k + 1] = result[: k + 1, k] = np.einsum(
            "an,abn->bn", roots[k:, k], roots[k:, : k + 1]
        )


def _by_halves(matrices: Array) -> Array:
    """For [[A, B], [B', D]], by way of the Schur complement D - B' A^-1 B."""
    half, result = matrices.shape[1] // 2, np.empty(matrices.shape, matrices.dtype)
    first, beside = (
        np.ascontiguousarray(inverses(matrices[:, :half, :half])),
        matrices[:, :half, half:],
    )
    gain = first @ beside
    last = np.ascontiguousarray(
        inverses(matrices[:, half:, half:] - beside.transpose(0, 2, 1) @ gain)
    )
    corner = -(gain @ last)
    result[:, :half, :half] = first - corner @ gain.transpose(0, 2, 1)
    result[:, :half, half:], result[:, half:, :half] = corner, corner.transpose(0, 2, 1)
    result[:, half:, half:] = last
    return result
