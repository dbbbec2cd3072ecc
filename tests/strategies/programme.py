"""The paper's convex programme, solved by scipy: the oracle for both of its algorithms."""

import numpy as np
from scipy.optimize import minimize


def rates(shares, means, variances, projection):
    """G for every comparison. Estimates are `projection` times the simulated rows' means."""
    rows, best = np.arange(len(means)), means.argmin(axis=1)
    noise = projection**2 @ (variances / shares)
    rate = (means - means[rows, best, None]) ** 2 / (2 * (noise + noise[rows, best, None]))
    return rate[np.arange(means.shape[1]) != best[:, None]]


def optimum(means, variances, projection):
    """The rate-optimal shares: the fewest replications that bring every G up to a level."""
    level = rates(np.ones(variances.shape), means, variances, projection).min()

    def slack(logs):
        counts = np.exp(logs).reshape(variances.shape)
        return np.log(rates(counts, means, variances, projection) / level)

    found = minimize(
        lambda logs: np.log(np.exp(logs).sum()),
        np.zeros(variances.size),
        method="SLSQP",
        constraints={"type": "ineq", "fun": slack},
        options={"maxiter": 500, "ftol": 1e-10},
    )
    assert found.success, found.message
    counts = np.exp(found.x).reshape(variances.shape)
    return counts / counts.sum()


def share_of_best_rate(counts, means, variances, projection):
    reached = rates(counts / counts.sum(), means, variances, projection).min()
    return (
        reached / rates(optimum(means, variances, projection), means, variances, projection).min()
    )
