import jax
import numpy as np

import uhgf_jax as hgf


def assert_close(actual, expected, tolerance=1e-10):
    """Leaf by leaf, relative to 1 + |expected|."""
    for ours, theirs in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(np.asarray(ours, float), np.asarray(theirs, float), rtol=tolerance, atol=tolerance)


def central_differences(function, params, step=1e-6):
    """Name to the derivative of `function`, whose result may be a pytree."""
    return {
        name: jax.tree.map(
            lambda above, below: (above - below) / (2 * step),
            function(params | {name: value + step}),
            function(params | {name: value - step}),
        )
        for name, value in params.items()
    }


def reversals(trials=160, seed=0):
    chance = np.where(np.arange(trials) // 20 % 2, 0.2, 0.8)
    return (np.random.default_rng(seed).random(trials) < chance).astype(float)


def walk(trials=40, columns=None, seed=0):
    shape = trials if columns is None else (trials, columns)
    return np.random.default_rng(seed).normal(size=shape).cumsum(axis=0)


def shared_volatility(**options):
    return hgf.Network(
        [hgf.ContinuousInput("u"), hgf.ContinuousInput("w"), *map(hgf.State, "abv")],
        [*map(hgf.ValueCoupling, "uw", "ab"), *map(hgf.VolatilityCoupling, "ab", "vv")],
        **options,
    )
