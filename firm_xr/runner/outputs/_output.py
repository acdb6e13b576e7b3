"""The protocol for anything that a job makes from its blocks, such as sums by time or maps.

A block is a batch of times and leads. An output is computed on each block by a worker, merged into
a total in the main process, saved in the checkpoints for a rerun, and finally written to the
results. The `Runner` uses only this interface.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from firm_xr.kernels import Array
from firm_xr.runner._block import LoadedBlock
from firm_xr.runner._plan import BlockIndex

# Computes an output's array for one block. It is pickled for the workers, so it should be a
# function of a module, or a small `partial` of one.
BlockFunction = Callable[[LoadedBlock], Array]


class Output(ABC):
    """One product of a run. It lives in the main process, and holds the total so far."""

    # Its name in a block's result and checkpoint.
    name: str
    # Whether it needs full ensembles or distributions, and not only the forecast categories.
    needs_probabilities = False
    # Anything beyond the `ScoringSetup` that decides its values. A change has every block redone.
    settings: Any = None

    @abstractmethod
    def block_function(self) -> BlockFunction: ...

    @abstractmethod
    def merge(self, block: BlockIndex, result: Array) -> None:
        """Take in one block's array. Blocks come in a fixed order, computed or from checkpoints."""

    @abstractmethod
    def variables(self) -> dict[str, Any]:
        """Its variables for the results file, as `xarray.Dataset` takes them."""


class PooledOutput(Output):
    """An output whose array for each block is about as large as its total, as a map's is.

    A checkpoint for every block would take too much room, so the arrays of many blocks are added
    up and kept together. So `parts` must split each into additive arrays, by an integer key.
    """

    # How many numbers its total has.
    size: int

    @abstractmethod
    def parts(self, block: BlockIndex, result: Array) -> dict[int, Array]: ...

    @abstractmethod
    def merge_parts(self, parts: dict[int, Array]) -> None: ...

    def merge(self, block: BlockIndex, result: Array) -> None:
        self.merge_parts(self.parts(block, result))
