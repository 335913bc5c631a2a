"""The registry of copulas. An entry's position is its code in the kernels, so new ones go last."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from vmem_bayes.parts.blocks import Block, Parameter, where
from vmem_bayes.parts.priors import Prior
from vmem_bayes.parts.protocols import Arrays, Copula, EllipticalForm

_KERNELS = "vmem_bayes.kernels.copulas"
_CORRELATION = Parameter("corr", Prior("LKJ", (2.0,)), null=0.0)
LARGEST_NU = 1000.0
NU = Parameter(
    "nu",
    Prior("Gamma", (2.0, 10.0)),
    start=12.0,
    lower=1.0,
    upper=LARGEST_NU,
    domain=(0.0, math.inf),
    null=LARGEST_NU,
    at_upper="The Normal copula fits as well.",
    tested=False,
)


def correlations(names: Sequence[Hashable], free: bool = True) -> Block:
    """R, or the identity if it is not `free`."""
    below_diagonal = np.tri(len(names), k=-1, dtype=bool) & free
    coords = {"series": names, "other_series": names}
    return Block("corr", coords, where(below_diagonal, _CORRELATION), np.eye(len(names)), kind="correlation")


class Normal(Copula):
    kernels = f"{_KERNELS}.normal"
    nested = (("corr",),)

    def blocks(self, names: Sequence[Hashable]) -> list[Block]:
        return [correlations(names)]

    def conditional_scores(self, arrays: Arrays, given: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        rho = arrays["corr"][:, :, None]
        return rho * given[:, None] + np.sqrt(np.maximum(1 - rho**2, 0)) * nodes

    def elliptical_form(self, arrays: Arrays, z: np.ndarray) -> EllipticalForm:
        def generator(distance: np.ndarray, dimension: int) -> tuple[np.ndarray, np.ndarray]:
            return np.full(distance.shape, -0.5), np.zeros(distance.shape)

        return EllipticalForm(z, np.ones(z.shape), generator)


class Independent(Copula):
    """The Normal copula with R = I. The likelihood skips it."""

    kernels = Normal.kernels

    def blocks(self, names: Sequence[Hashable]) -> list[Block]:
        return [correlations(names, free=False)]


class Student(Copula):
    kernels = f"{_KERNELS}.student"
    nested = (("nu",), ("corr", "nu"))

    def blocks(self, names: Sequence[Hashable]) -> list[Block]:
        return [correlations(names), Block("nu", {}, {(): NU})]

    def conditional_scores(self, arrays: Arrays, given: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Given one t variable, another is t with one more degree of freedom, shifted and scaled."""
        rho = arrays["corr"][:, :, None]
        nu = arrays["nu"]
        known = _t_quantile(nu, given)[:, None]
        scale = np.sqrt(np.maximum(1 - rho**2, 0) * (nu + known**2) / (nu + 1))
        q = rho * known + scale * _t_quantile(nu + 1, nodes)
        return -np.sign(q) * special.ndtri(special.stdtr(nu, -np.abs(q)))

    def elliptical_form(self, arrays: Arrays, z: np.ndarray) -> EllipticalForm:
        nu = arrays["nu"]

        def generator(distance: np.ndarray, dimension: int) -> tuple[np.ndarray, np.ndarray]:
            half = (nu + dimension) / 2
            return -half / (nu + distance), half / (nu + distance) ** 2

        q = _t_quantile(nu, z)
        with np.errstate(over="ignore"):
            log_t_density = -(nu + 1) / 2 * np.log1p(q**2 / nu) - np.log(nu) / 2 - special.betaln(nu / 2, 0.5)
            log_normal_density = -(z**2 + math.log(2 * math.pi)) / 2
            return EllipticalForm(q, np.exp(log_normal_density - log_t_density), generator)


class Slash(Copula):
    """Its tails are as heavy as a t's with the same ν, and its centre is closer to the Normal's."""

    kernels = f"{_KERNELS}.slash"
    nested = Student.nested

    def blocks(self, names: Sequence[Hashable]) -> list[Block]:
        nu = replace(NU, prior=Prior("Gamma", (2.0, 4.0)), start=5.0, upper=100.0, null=100.0)
        return [correlations(names), Block("nu", {}, {(): nu})]


def _t_quantile(nu: float, score: np.ndarray) -> np.ndarray:
    """Through the lower tail, which keeps its digits."""
    return -np.sign(score) * special.stdtrit(nu, special.ndtr(-np.abs(score)))


COPULAS: dict[str, Copula] = {
    "independent": Independent(),
    "normal": Normal(),
    "t": Student(),
    "slash": Slash(),
}
INDEPENDENT = list(COPULAS).index("independent")
LABEL_COPULAS = {"I": "independent", "N": "normal", "T": "t"}
