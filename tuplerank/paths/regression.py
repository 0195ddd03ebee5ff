"""Regularised logistic regression on path scores, with weights that are not negative."""

import numpy as np

from tuplerank.arrays import Array

PENALTY = 0.01  # keeps a weight finite where its path tells all examples apart


def fit(features: Array, weights: Array) -> tuple[Array, float]:
    """The weight of each column, and the intercept. `weights` is by row, and 0 marks a negative."""
    from scipy.optimize import minimize
    from scipy.special import expit

    positive = weights > 0
    # Both classes count alike. A path's values are scaled to a mean of 1 over the examples that it joins.
    counts = np.where(positive, weights / weights.sum(), 1 / max(int(np.sum(~positive)), 1))
    scales = np.maximum(features[positive].sum(axis=0), 1e-300) / np.maximum((features[positive] > 0).sum(axis=0), 1)
    scaled = np.column_stack([features / scales, np.ones(len(features))])
    penalty = np.append(np.full(len(scales), PENALTY), PENALTY / 100)

    def loss(theta: Array) -> tuple[float, Array]:
        scores = np.einsum("ij,j", scaled, theta)  # BLAS would start threads for so small a product
        value = counts @ np.logaddexp(0, np.where(positive, -scores, scores)) + penalty @ theta**2 / 2
        return value, np.einsum("ij,i", scaled, counts * (expit(scores) - positive)) + penalty * theta

    bounds = [(0, None)] * len(scales) + [(None, None)]
    theta = minimize(loss, np.zeros(len(penalty)), jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-6).x
    return theta[:-1] / scales, float(theta[-1])
