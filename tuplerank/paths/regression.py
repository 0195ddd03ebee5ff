"""Regularised logistic regression on path scores, with weights that are not negative."""

import numpy as np

from tuplerank.arrays import Array

PENALTY = 0.001  # keeps a weight finite where its path tells all examples apart


def fit_strongest(features: Array, weights: Array, near: Array, most: int) -> tuple[Array, float]:
    """Like `fit`, with at most so many weights above 0. The weaker half is dropped and the rest fitted again."""
    kept, scales = np.arange(features.shape[1]), _scales(features[weights > 0])
    while True:
        thetas, intercept = fit(features[:, kept], weights, near[:, kept])
        if (count := np.count_nonzero(thetas)) <= most:
            return np.bincount(kept, thetas, features.shape[1]), intercept
        kept = np.sort(kept[np.argsort(-thetas * scales[kept], kind="stable")[: max(most, count // 2)]])


def fit(features: Array, weights: Array, near: Array) -> tuple[Array, float]:
    """The weight of each column, and the intercept. `weights` is by row, and 0 marks a negative.

    `near` has the features of the near negatives, which together count as much as the others.
    """
    from scipy.optimize import minimize
    from scipy.special import expit

    kinds = [int(np.sum(weights == 0)), len(near)]
    far_count, near_count = (1 / max(size * sum(map(bool, kinds)), 1) for size in kinds)
    # Both classes count alike. A path's values are scaled to a mean of 1 over the examples that it joins.
    counts = np.append(np.where(weights > 0, weights / weights.sum(), far_count), np.full(len(near), near_count))
    features, positive = np.concatenate([features, near]), np.append(weights > 0, np.zeros(len(near), np.bool_))
    scales = _scales(features[positive])
    scaled = np.column_stack([features / scales, np.ones(len(features))])
    penalty = np.append(np.full(len(scales), PENALTY), PENALTY / 100)

    def loss(theta: Array) -> tuple[float, Array]:
        scores = np.einsum("ij,j", scaled, theta)  # BLAS would start threads for so small a product
        value = counts @ np.logaddexp(0, np.where(positive, -scores, scores)) + penalty @ theta**2 / 2
        return value, np.einsum("ij,i", scaled, counts * (expit(scores) - positive)) + penalty * theta

    bounds = [(0, None)] * len(scales) + [(None, None)]
    theta = minimize(loss, np.zeros(len(penalty)), jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-6).x
    return theta[:-1] / scales, float(theta[-1])


def _scales(positives: Array) -> Array:
    scales: Array = np.maximum(positives.sum(axis=0), 1e-300) / np.maximum((positives > 0).sum(axis=0), 1)
    return scales
