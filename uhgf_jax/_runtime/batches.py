"""Maps a function of one element over a batch: in cache-sized chunks, on every core or device."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from uhgf_jax._runtime import threads
from uhgf_jax._runtime.jaxprs import is_debugging, is_staging
from uhgf_jax._runtime.programs import Program
from uhgf_jax._runtime.threads import default_devices, thread_map, worker_count

# On CPU, enough elements to fill the SIMD units while a step's intermediates stay in the L1 cache.
_CPU_CHUNK, _VECTOR = 64, 8
_ACCELERATOR_CHUNK = 131072
# Chunks in one call from Python, to spread the cost of that call.
_CHUNKS_PER_CALL = 16

# A hashable function of (what every element shares, one element's own values).
Elementwise = Callable[[Any, Any], Any]


def _size(batched: Any) -> int:
    return len(jax.tree.leaves(batched)[0])


def _pad(batched: Any, size: int, xp: Any) -> Any:
    """Repeats the last element, which is as valid as any and whose results are dropped."""
    extra = size - _size(batched)
    if extra == 0:
        return batched
    return jax.tree.map(lambda x: xp.concatenate([x, xp.repeat(x[-1:], extra, axis=0)]), batched)


@partial(jax.jit, static_argnums=(0, 1))
def _in_chunks(function: Elementwise, chunk: int, shared: Any, batched: Any) -> Any:
    size = _size(batched)
    vectorised = jax.vmap(partial(function, shared))
    if size <= chunk:
        # Elements left over after the last whole vector would run one at a time.
        whole = -(-size // _VECTOR) * _VECTOR if size > _VECTOR else size
        return jax.tree.map(lambda x: x[:size], vectorised(_pad(batched, whole, jnp)))
    count = -(-size // chunk)
    chunks = jax.tree.map(lambda x: x.reshape(count, chunk, *x.shape[1:]), _pad(batched, count * chunk, jnp))
    return jax.tree.map(lambda x: x.reshape(count * chunk, *x.shape[2:])[:size], lax.map(vectorised, chunks))


@partial(jax.jit, static_argnums=(0, 1, 2))
def _on_mesh(function: Elementwise, chunk: int, mesh: Mesh, shared: Any, batched: Any) -> Any:
    size = _size(batched)
    split, whole = PartitionSpec("batch"), PartitionSpec()
    sharded = jax.shard_map(
        partial(_in_chunks, function, chunk),
        mesh=mesh,
        in_specs=(whole, split),
        out_specs=split,
        check_vma=False,
    )
    result = sharded(shared, _pad(batched, -(-size // mesh.size) * mesh.size, jnp))
    result = jax.tree.map(lambda x: x[:size], result)
    # Across hosts, every process gets the whole result, so that it can be read anywhere.
    return lax.with_sharding_constraint(result, NamedSharding(mesh, whole)) if mesh.is_multi_process else result


def map_first(function: Callable[[Any], Any], columns: Any, count: Any) -> Any:
    """`function`, from a vector to a scalar, of at least the first `count` columns, in a program for any count."""
    if not threads.is_on_cpu():
        return jax.vmap(function, 1)(columns)

    def add_chunk(index: Any, results: Any) -> Any:
        chunk = jax.vmap(function, 1)(lax.dynamic_slice_in_dim(columns, index * _CPU_CHUNK, _CPU_CHUNK, axis=1))
        return lax.dynamic_update_slice_in_dim(results, chunk, index * _CPU_CHUNK, axis=0)

    return lax.fori_loop(0, -(-count // _CPU_CHUNK), add_chunk, jnp.zeros_like(columns[0]))


def lane_count(size: int) -> int:
    """How many of `size` elements a worker takes at once. A power of two, so most sizes reuse a program."""
    most = _CPU_CHUNK if threads.is_on_cpu() else _ACCELERATOR_CHUNK
    return min(most, 1 << (-(-size // worker_count()) - 1).bit_length())


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Work:
    function: Elementwise
    chunk: int


@Program
def _block(work: _Work, shared: Any, batched: Any) -> Any:
    return _in_chunks(work.function, work.chunk, shared, batched)


def _on_threads(function: Elementwise, shared: Any, batched: Any) -> Any:
    size, workers = _size(batched), worker_count()
    chunk = lane_count(size)
    block = chunk * _CHUNKS_PER_CALL if size >= 4 * workers * chunk * _CHUNKS_PER_CALL else chunk
    shared, batched = jax.device_put(shared), jax.tree.map(np.asarray, batched)

    def arguments(start: int) -> tuple[Any, ...]:
        return shared, _pad(jax.tree.map(lambda x: x[start : start + block], batched), block, np)

    # Compiled here so that the workers do not each do it.
    program = _block.bound(_Work(function, chunk), *arguments(0))
    shapes, structure = jax.tree.flatten(program.out_info)
    results = [np.empty((size, *shape.shape[1:]), shape.dtype) for shape in shapes]

    def run(start: int) -> None:
        for result, part in zip(results, jax.tree.leaves(program(*jax.tree.leaves(arguments(start)))), strict=True):
            result[start : start + block] = np.asarray(part)[: size - start]

    thread_map(run, range(0, size, block))
    return jax.tree.unflatten(structure, [jax.device_put(results.pop(0)) for _ in shapes])


def is_opaque(x: Any) -> bool:
    """Whether the values cannot be read here: they are traced, or partly on another host."""
    return isinstance(x, jax.core.Tracer) or (isinstance(x, jax.Array) and not x.is_fully_addressable)


def _one_by_one(function: Elementwise, shared: Any, batched: Any) -> Any:
    shared, batched = jax.tree.map(jnp.asarray, (shared, batched))
    results = [function(shared, jax.tree.map(itemgetter(row), batched)) for row in range(_size(batched))]
    return jax.tree.map(lambda *parts: jnp.stack(parts), *results)


def map_batch(
    function: Elementwise, shared: Any, batched: Any, devices: Sequence[Any] | None = None, *, traced: bool = False
) -> Any:
    """`jax.vmap(function, (None, 0))(shared, batched)`, with working memory that does not grow with the batch.

    `traced` says that `function` closes over a tracer.
    """
    if is_debugging():
        return _one_by_one(function, shared, batched)
    leaves = jax.tree.leaves((shared, batched))
    traced |= is_staging() or any(isinstance(x, jax.core.Tracer) for x in leaves)
    spanning = [x for x in leaves if not traced and is_opaque(x)]
    if devices is None and spanning:
        devices = spanning[0].sharding.mesh.devices.ravel()
    chosen = default_devices() if devices is None else list(devices)
    if not chosen:
        raise ValueError("devices is empty. Pass some of jax.devices(), or None for this process's own.")
    on_cpu = threads.is_on_cpu() if devices is None else chosen[0].platform == "cpu"
    chunk = _CPU_CHUNK if on_cpu else _ACCELERATOR_CHUNK
    if devices is None and traced:
        return _in_chunks(function, chunk, shared, batched)
    if devices is None and len(chosen) == 1:
        return _on_threads(function, shared, batched) if on_cpu else _block(_Work(function, chunk), shared, batched)
    mesh = Mesh(np.array(chosen), ("batch",))
    if not traced:
        replicated = NamedSharding(mesh, PartitionSpec())
        shared, batched = jax.tree.map(
            lambda x: jax.device_put(x, replicated) if is_opaque(x) else np.asarray(x), (shared, batched)
        )
    return _on_mesh(function, chunk, mesh, shared, batched)
