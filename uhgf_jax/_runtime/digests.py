"""Names what a function computes by its traced program and the constants in it, alike in every process."""

import re
import uuid
from collections.abc import Callable
from hashlib import blake2b
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Var

# The derivative rules in these folders do not change while a process runs.
_LIBRARIES = tuple(f" at {Path(file).parent}" for file in (jax.__file__, Path(__file__).parent))


class Digest:
    """Attributes: `text`; and `traced`, whether the function closes over a tracer, and so is like no other."""

    def __init__(self, function: Callable[..., Any], *args: Any) -> None:
        self._hash, self.traced, self._known = blake2b(digest_size=20), False, dict[int, int]()
        # A new function each time, or JAX would answer from its own cache.
        self._programs = [jax.make_jaxpr(lambda *args: function(*args), return_shape=True)(*args)]
        self._add(self._programs[0][0], rules=True)
        self._add(str(jax.tree.structure(self._programs[0][1])))
        self.text = self._hash.hexdigest()

    def _add(self, value: Any, *, rules: bool = False) -> None:
        if isinstance(value, ClosedJaxpr | Jaxpr):
            self._add_program(value, rules)
        elif type(value) in (tuple, list):
            for item in (len(value), *value):
                self._add(item, rules=rules)
        elif isinstance(value, jax.core.Tracer):
            self.traced = True
            self._add(uuid.uuid4().hex)
        elif hasattr(value, "__array__") and not isinstance(value, type):
            is_key = jnp.issubdtype(value.dtype, jax.dtypes.prng_key)
            array = np.asarray(jax.random.key_data(value) if is_key else value)
            self._hash.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
        else:
            self._hash.update(re.sub(r" at 0x\w+| at \S+:\d+", "", repr(value)).encode() + b"\0")

    def _add_program(self, program: Any, rules: bool) -> None:
        if id(program) in self._known:
            self._add(self._known[id(program)])
            return
        self._known[id(program)] = len(self._known)
        jaxpr = getattr(program, "jaxpr", program)
        self._add(list(getattr(program, "consts", ())))
        numbers: dict[Any, int] = {}

        def add_atoms(atoms: Any) -> None:
            for atom in atoms:
                self._add(numbers.setdefault(atom, len(numbers)) if isinstance(atom, Var) else np.asarray(atom.val))
                self._hash.update(atom.aval.str_short().encode())

        add_atoms([*jaxpr.constvars, *jaxpr.invars])
        for equation in jaxpr.eqns:
            name = equation.primitive.name
            # No trace shows what a call back into Python does.
            self._add(uuid.uuid4().hex if "callback" in name else name)
            self._add(sorted(equation.params.items(), key=lambda item: item[0]), rules=rules)
            add_atoms([*equation.invars, *equation.outvars])
            if rules and name in ("custom_jvp_call", "custom_vjp_call"):
                self._add_derivative(jaxpr, equation)
        add_atoms(jaxpr.outvars)

    def _add_derivative(self, jaxpr: Any, equation: Any) -> None:
        """A rule of the user's own is no part of the function's trace."""
        body = equation.params["call_jaxpr"]
        if any(home in getattr(body, "jaxpr", body).debug_info.func_src_info for home in _LIBRARIES):
            return
        inputs = list(dict.fromkeys(atom for atom in equation.invars if isinstance(atom, Var)))
        info = jaxpr.debug_info._replace(arg_names=None, result_paths=None)
        alone = Jaxpr((), inputs, equation.outvars, [equation], debug_info=info)

        def pulled_back(*values: Any) -> Any:
            results, pull = jax.vjp(lambda *values: jax.core.eval_jaxpr(alone, (), *values), *values)
            return pull(results)

        program: Any = jax.make_jaxpr(pulled_back)(*(atom.aval for atom in inputs))
        self._programs.append(program)
        self._add(program)
