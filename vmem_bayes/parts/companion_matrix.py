"""The stability of a vector recursion y_t = Σ_l M_l y_{t−l}, from its companion matrix."""

import numpy as np

LARGEST_RADIUS = 1.0 - 1e-12
"""A recursion counts as stable below this."""


def _companion(matrices: np.ndarray) -> np.ndarray:
    lags, k, _ = matrices.shape
    companion = np.eye(lags * k, k=-k)
    companion[:k] = matrices.swapaxes(0, 1).reshape(k, lags * k)
    return companion


def radius(matrices: np.ndarray) -> float:
    """The spectral radius. The recursion is stable if it is below 1."""
    return float(np.abs(np.linalg.eigvals(_companion(matrices))).max())


def barrier(matrices: np.ndarray) -> tuple[float, np.ndarray]:
    """−ln det X, where X = C X C′ + I for the companion matrix C, and its gradient in the matrices.

    X is the variance of the recursion when white noise drives it. It explodes at a unit root and, unlike the
    spectral radius, it is smooth.
    """
    lags, k, _ = matrices.shape
    companion = _companion(matrices)
    variance = _power_sum(companion, np.eye(len(companion)))
    sizes, axes = np.linalg.eigh(variance)
    sizes = np.maximum(sizes, 1.0)  # They are at least 1, but next to the wall the largest swamps the rest.
    adjoint = _power_sum(companion.T, axes / sizes @ axes.T)
    d_companion = -2 * adjoint @ companion @ variance
    return -np.log(sizes).sum(), d_companion[:k].reshape(k, lags, k).swapaxes(0, 1)


def _power_sum(matrix: np.ndarray, middle: np.ndarray) -> np.ndarray:
    """Σ_n Cⁿ Q C′ⁿ for a stable C, doubling the number of terms at each pass."""
    while 1e-18 < np.vdot(matrix, matrix) < 1e100:
        middle = middle + matrix.dot(middle).dot(matrix.T)
        matrix = matrix.dot(matrix)
    return middle
