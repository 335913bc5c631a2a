"""The derivatives of an elliptical copula in R and in the normal scores z, in closed form.

A row's log density is −½ ln |R| + g(d) − Σ_i g₁(q_i²), with d = q′R⁻¹q. Here g is the log of the generator,
and g₁ is that for one series. Write P = R⁻¹ and s = P q. Then

    ∂/∂R_ij        = −P_ij − 2 g′ s_i s_j,
    ∂/∂q_i         = 2 g′ s_i − 2 g₁′ q_i,
    ∂²/∂R_ij ∂R_kl = 4 g″ s_i s_j s_k s_l + Σ (P_ik N_jl + N_ik P_jl),    N = P/2 + 2 g′ s s′,
    ∂²/∂q_i ∂R_kl  = −4 g″ s_i s_k s_l − 2 g′ Σ P_ik s_l,
    ∂²/∂q_i ∂q_j   = 4 g″ s_i s_j + 2 g′ P_ij    for i ≠ j,

where each Σ is over the two orders of k and l. Correlations are in their order in θ.
"""

import numpy as np

from vmem_bayes.kernels.arrays import NOWHERE
from vmem_bayes.likelihood.objective import Objective
from vmem_bayes.parts.copulas import COPULAS
from vmem_bayes.parts.protocols import EllipticalForm

_FEWEST_SERIES = 8
"""With fewer, differences are as quick."""


class EllipticalTerms:
    """At one θ.

    Where a method takes `dz`, each of its rows is how one parameter moves the z of its `series`.
    """

    def __init__(self, corr: np.ndarray, form: EllipticalForm) -> None:
        self._corr = corr
        self._form = form
        self._precision = np.linalg.inv(corr)
        self._solved = self._precision @ form.q
        self._slope, self._bend = form.generator(np.sum(form.q * self._solved, axis=0), len(corr))
        self._pairs = np.tril_indices(len(corr), -1)
        self._products = self._solved[self._pairs[0]] * self._solved[self._pairs[1]]

    @classmethod
    def at(cls, objective: Objective, theta: np.ndarray) -> "EllipticalTerms | None":
        """None where there is no closed form, or no need for one."""
        x = objective.data.x
        if len(x) < _FEWEST_SERIES or objective.coordinates.correlations == NOWHERE or not (x > 0).all():
            return None
        flat = objective.flat(theta)
        arrays = objective.layout.unpack(flat)
        form = COPULAS[objective.layout.law.copula].elliptical_form(arrays, objective.normal_scores(flat))
        if form is None or not np.abs(form.q).max() < 1e50:
            return None
        return cls(arrays["corr"], form)

    def by_correlations(self) -> np.ndarray:
        """By correlation and row."""
        return -self._precision[self._pairs][:, None] - 2 * self._slope * self._products

    def by_normal_scores(self) -> np.ndarray:
        """By series and row."""
        q = self._form.q
        slope_alone, _ = self._form.generator(q**2, 1)
        return 2 * (self._slope * self._solved - slope_alone * q) * self._form.dq_dz

    def among_correlations(self, power: float) -> np.ndarray:
        """The Hessian of the sum over rows, plus `power` · ln |R|."""
        outer = (self._slope * self._solved) @ self._solved.T
        n = (len(self._slope) / 2 - power) * self._precision + 2 * outer
        weighted = 2 * np.sqrt(self._bend) * self._products
        return self._add_sums(weighted @ weighted.T, n)

    def normal_information(self) -> np.ndarray:
        """Minus the expected Hessian among the correlations, if the copula were Normal."""
        return self._add_sums(np.zeros((len(self._products),) * 2), len(self._slope) / 2 * self._precision)

    def _add_sums(self, result: np.ndarray, n: np.ndarray) -> np.ndarray:
        """Add Σ (P_ik N_jl + N_ik P_jl)."""
        p = self._precision
        for row, i, j in zip(result, *self._pairs, strict=True):
            one_order = np.outer(p[i], n[j]) + np.outer(n[i], p[j])
            row += (one_order + one_order.T)[self._pairs]
        return result

    def with_correlations(self, dz: np.ndarray, series: np.ndarray) -> np.ndarray:
        """The Hessian by parameter and correlation."""
        dq = dz * self._form.dq_dz[series]
        first, second = self._pairs
        p = self._precision[series]
        sums = (2 * self._slope * dq) @ self._solved.T
        through_distance = (4 * self._bend * self._solved[series] * dq) @ self._products.T
        return -through_distance - p[:, first] * sums[:, second] - p[:, second] * sums[:, first]

    def between_series(self, dz: np.ndarray, series: np.ndarray) -> np.ndarray:
        """The Hessian among parameters, with 0 for two of the same series."""
        dq = dz * self._form.dq_dz[series]
        along = self._solved[series] * dq
        result = (4 * self._bend * along) @ along.T
        result += self._precision[np.ix_(series, series)] * ((2 * self._slope * dq) @ dq.T)
        return np.where(series[:, None] == series, 0.0, result)

    def in_coordinates(self, derivatives: np.ndarray) -> np.ndarray:
        """Rows that are derivatives in the correlations, as derivatives in their unconstrained coordinates.

        With L the Cholesky factor of R, coordinate (i, j) moves only R_im, by L_ii (L_mj − L_ij R_im).
        """
        k = len(self._corr)
        lower = np.linalg.cholesky(self._corr)
        places = np.zeros((k, k), int)
        places[self._pairs] = places.T[self._pairs] = np.arange(len(derivatives))
        result = np.empty(derivatives.shape)
        for i in range(1, k):
            others = np.arange(k) != i
            moves = lower[i, i] * (lower[others, :i] - np.outer(self._corr[others, i], lower[i, :i]))
            result[places[i, :i]] = moves.T @ derivatives[places[i, others]]
        return result
