"""The update rules of single nodes: arrays in, arrays out, safe under jit, vmap, grad and hessian."""

from uhgf_jax.kernels._binary import BinaryChild, binary_mode_update
from uhgf_jax.kernels._gaussian import Gaussian, ValueChild, predict, value_update
from uhgf_jax.kernels._lambert import lambert_w0, lambert_w0_exp
from uhgf_jax.kernels._volatility import VolatilityChild, classic_update, ehgf_update, refined_update, uhgf_update

__all__ = [
    "BinaryChild",
    "Gaussian",
    "ValueChild",
    "VolatilityChild",
    "binary_mode_update",
    "classic_update",
    "ehgf_update",
    "lambert_w0",
    "lambert_w0_exp",
    "predict",
    "refined_update",
    "uhgf_update",
    "value_update",
]
