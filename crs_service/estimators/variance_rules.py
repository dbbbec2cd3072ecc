"""Rules for variances that the estimates apply to arrays, and compiled code to single numbers."""

from typing import Any

from numba.extending import register_jitable


def shrunk_variance(squares: Any, dof: Any, pooled: Any, prior_dof: Any) -> Any:
    """A sum of squares' variance, drawn toward a pooled one that counts for `prior_dof`."""
    return (squares + prior_dof * pooled) / (dof + prior_dof)


def welch_dof(share: Any, dof: Any, other_dof: Any) -> Any:
    """Welch's degrees of freedom for a sum of two variances, the first being `share` of it."""
    return 1 / (share**2 / dof + (1 - share) ** 2 / other_dof)


for _rule in (shrunk_variance, welch_dof):
    register_jitable(error_model="numpy")(_rule)
