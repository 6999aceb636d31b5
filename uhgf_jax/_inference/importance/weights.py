"""What importance weights say of themselves, and how they become equally weighted draws. All take log weights."""

import numpy as np


def log_sum(logs: np.ndarray, axis: int = 0) -> np.ndarray:
    """SciPy's logsumexp takes longer to check its arguments than these arrays take to sum."""
    top = logs.max(axis=axis)
    top = np.where(np.isfinite(top), top, 0.0)
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(logs - np.expand_dims(top, axis)).sum(axis=axis))


def log_mean(log_weights: np.ndarray) -> float:
    return float(log_sum(log_weights) - np.log(len(log_weights)))


def normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(log_weights: np.ndarray) -> float:
    return float(1.0 / np.sum(normalised(log_weights) ** 2))


def largest_power(log_weights: np.ndarray, share: float, most: float = 1.0) -> float:
    """The largest power of the weights, up to `most`, that keeps this share of the possible points effective."""
    finite = log_weights[np.isfinite(log_weights)]
    if effective_size(most * finite) >= share * len(finite):
        return most
    low, high = -np.log(1.0 + np.ptp(finite)) - 5.0, np.log(most)
    while high - low > 0.05:
        middle = 0.5 * (low + high)
        low, high = (middle, high) if effective_size(np.exp(middle) * finite) >= share * len(finite) else (low, middle)
    return float(np.exp(low))


def shared_out(shares: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Whole numbers that sum to `count`, each within one of its share and right on average: systematic resampling."""
    edges = np.cumsum(shares)
    counts = np.minimum((edges / edges[-1] * count + rng.random()).astype(int), count)
    counts[1:] -= counts[:-1].copy()
    return counts


def resample(log_weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Indices in random order. A point is repeated only if its weight calls for it."""
    return rng.permutation(np.repeat(np.arange(len(log_weights)), shared_out(normalised(log_weights), count, rng)))


def _pareto_tail(log_weights: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The places of the largest weights in rising order, after the one below them; their excess's shape and scale."""
    size = int(np.ceil(min(0.2 * len(log_weights), 3.0 * np.sqrt(len(log_weights)))))
    places = np.argpartition(log_weights, -size - 1)[-size - 1 :]
    places = places[np.argsort(log_weights[places])]
    top = np.exp(log_weights[places] - log_weights.max())
    excess = top[1:] - top[0]
    quartile = excess[int(size / 4 + 0.5) - 1]
    if not quartile > 1e-300:
        return places, np.inf, np.nan
    count = 30 + int(np.sqrt(size))
    rates = 1.0 / excess[-1] + (1.0 - np.sqrt(count / (np.arange(count) + 0.5))) / (3.0 * quartile)
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    rate = normalised(size * (np.log(-rates / shapes) - shapes - 1.0)) @ rates
    shape = np.log1p(-rate * excess).mean()
    # Shrunk towards 0.5 as if by ten more points.
    return places, float((size * shape + 5.0) / (size + 10.0)), float(-shape / rate)


def pareto_k(log_weights: np.ndarray) -> float:
    """The shape of the weights' upper tail (Vehtari et al. 2024), by Zhang and Stephens's (2009) estimator.

    Above 0.7, the mean of the weights and its standard error cannot be trusted.
    """
    return _pareto_tail(log_weights)[1]


def pareto_smoothed(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """With the largest replaced by the quantiles of that tail; and its shape."""
    (places, k, scale), smoothed = _pareto_tail(log_weights), log_weights - log_weights.max()
    if np.isfinite(k):
        beyond = 1.0 - (np.arange(len(places) - 1) + 0.5) / (len(places) - 1)
        smoothed[places[1:]] = np.minimum(np.log(np.exp(smoothed[places[0]]) + scale * (beyond**-k - 1.0) / k), 0.0)
    return smoothed, k
