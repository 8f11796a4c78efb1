"""Inverses of many small positive definite matrices at once.

LAPACK spends most of its time on such a matrix getting ready, so each step here goes across all.
"""

from contextlib import suppress

import numpy as np

from birctl.base.arrays import Array
from birctl.base.parallel import slices
from birctl.core.stats.conventions import ENTRIES_AT_ONCE

# With fewer matrices numpy's own overhead is the larger one.
LEAST_MATRICES = 100
# Up to this size bordering is the faster way; above it, halving the Cholesky factor into blocks.
MOST_BORDERED, SMALLEST_BLOCK = 16, 8


def inverses(matrices: Array) -> Array:
    """n x r x r, in any memory order."""
    count, size, _ = matrices.shape
    if size == 1:
        return 1 / matrices
    if size > 2 * MOST_BORDERED or (size > MOST_BORDERED and count > size):
        # Rounding can leave a nearly singular matrix with no Cholesky factor.
        with suppress(np.linalg.LinAlgError):
            roots = _triangular(np.linalg.cholesky(matrices))
            return np.asarray(np.ascontiguousarray(roots.transpose(0, 2, 1)) @ roots)
    if count < LEAST_MATRICES or size > MOST_BORDERED:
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
        row = np.einsum("an,abn->bn", roots[k:, k], roots[k:, : k + 1])
        result[k, : k + 1] = result[: k + 1, k] = row


def _triangular(lower: Array) -> Array:
    """The inverse of [[A, 0], [B, D]] has the corner -D^-1 B A^-1."""
    half = lower.shape[1] // 2
    if lower.shape[1] <= SMALLEST_BLOCK:
        return np.linalg.inv(lower)
    result = np.zeros(lower.shape, lower.dtype)
    first = result[:, :half, :half] = _triangular(lower[:, :half, :half])
    last = result[:, half:, half:] = _triangular(lower[:, half:, half:])
    result[:, half:, :half] = -(last @ (lower[:, half:, :half] @ first))
    return result
