"""The constant h of the two-stage procedures of Shen, Hong and Zhang, a kin of Rinott's."""

from functools import lru_cache

import numpy as np

# The precision of the quadrature. The tests check it against published constants.
_NODES = 300
_TAIL = 1e-20


@lru_cache
def solve_h(
    alpha: float, treatments: int, dof: int, least_of: int, factors: tuple[float, ...]
) -> float:
    """The h at which the mean of P(x) over some contexts is 1 − α, where

        P(x) = ∫ [ ∫ Φ( h / √(ν (1/t + 1/s) v(x)) ) g(s) ds ]^(k−1) g(t) dt.

    `factors` holds their v(x) = f(x)ᵀ(FᵀF)⁻¹f(x), and g is the density of the least of `least_of`
    independent χ² variables with ν = `dof` degrees of freedom.
    """
    from scipy import optimize, special  # slow to import, and needed only with a stop

    # On a logarithmic grid the integrand is smooth and fades at both ends, so a plain sum is exact
    # to many digits. Working with 1 − P keeps those digits where α is tiny.
    low = 2 * special.gammaincinv(dof / 2, _TAIL / least_of)
    nodes = np.geomspace(low, special.chdtri(dof, _TAIL ** (1 / least_of)), _NODES)
    log_mass = dof / 2 * np.log(nodes) - nodes / 2
    mass = special.softmax(log_mass + (least_of - 1) * np.log(special.chdtrc(dof, nodes)))
    spread = np.sqrt(dof * (1 / nodes + 1 / nodes[:, None]))

    def excess_error(h: float) -> float:
        errors = []
        for factor in factors:
            one_rival = special.ndtr(-h / (spread * np.sqrt(factor))) @ mass
            errors.append(-np.expm1((treatments - 1) * np.log1p(-one_rival)) @ mass)
        return float(np.mean(errors)) - alpha

    if excess_error(0.0) <= 0:
        return 0.0
    high = 1.0
    while excess_error(high) > 0:
        high *= 4
    return float(optimize.brentq(excess_error, 0.0, high, rtol=1e-10))
