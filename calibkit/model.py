"""What the harness needs of a model."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from calibkit.arrays import Array, Variable
from calibkit.errors import RunFailed
from calibkit.expressions import Derived
from calibkit.parameters import ParameterSpace


class Model:
    """Turns one set of parameter values into a simulation."""

    name: str
    kind: str

    def run(self, values: Array) -> Any:
        raise NotImplementedError

    def fingerprint(self) -> dict[str, str]:
        """What must not change between a run and its resume, by the name that an error would use."""
        return {"model": self.name}

    def variables(self, along: str) -> dict[str, Variable]:
        """What the log keeps of the model. ``along`` is the dimension of the observations."""
        return {}

    def files(self) -> dict[str, bytes]:
        """The files that the last run wrote."""
        return {}

    def prepare(self, run_id: str, remote: bool) -> None:
        """Called once, in calibkit's own process, before any run."""

    def close(self) -> None:
        """Release what this copy of the model holds."""

    def cleaner(self) -> Callable[[], None] | None:
        """A picklable function that removes what any copy of the model has left on a machine."""
        return None


class CompiledModel(Model):
    """A bundled model. It runs many sets at once, so cheaply that runs may be discarded or repeated."""

    block: int  # the most sets in one call

    def run_block(self, values: Array) -> Array:
        """Outputs by sets. Columns past ``len(values)`` are padding, and the next call may reuse the array."""
        raise NotImplementedError

    def run_all(self, values: Array) -> Array:
        """Simulations, a row a set."""
        blocks = [values[first : first + self.block] for first in range(0, len(values), self.block)]
        return np.concatenate([self.run_block(block)[:, : len(block)].T.copy() for block in blocks])

    def run(self, values: Array) -> Array:
        return self.run_all(values[None])[0]


class PythonModel(Model):
    """A user's function of a dict or an array of parameters."""

    kind = "python"

    def __init__(
        self,
        function: Callable[..., Any],
        space: ParameterSpace,
        *,
        by_name: bool,
        gauges: tuple[str, ...] = (),
        derived: Derived | None = None,
        data: Any = None,
    ) -> None:
        self.name = getattr(function, "__name__", type(function).__name__)
        self._function = function
        self._space = space
        self._count = len(space.names)
        self._by_name = by_name
        self._gauges = gauges
        self._derived = derived
        self._arguments = () if data is None else (data,)

    def run(self, values: Array) -> Any:
        own = values[: self._count]
        argument: Any = self._space.named(own) if self._by_name else own.copy()
        if self._derived:
            argument = self._derived.extend(argument)
        output = self._function(argument, *self._arguments)
        return self._end_to_end(output) if len(self._gauges) > 1 else output

    def _end_to_end(self, output: Any) -> Array:
        """Several gauges' series as one: from a dict or DataFrame by name, or an array with a column each."""
        if isinstance(output, Mapping) or hasattr(output, "columns"):
            by_name = {str(name): output[name] for name in output}
            for name in set(self._gauges) - by_name.keys():
                raise RunFailed(f"the model returned no series for the gauge {name!r}")
            return np.concatenate([np.asarray(by_name[name], dtype=float) for name in self._gauges])
        table = np.asarray(output, dtype=float)
        if table.ndim != 2 or table.shape[1] != len(self._gauges):
            raise RunFailed(f"the model returned the shape {table.shape}, not a column for each gauge")
        return table.T.ravel()
