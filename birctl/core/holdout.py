"""Cells held out from a fit, chosen by a hash so that the blocks do not matter."""

from dataclasses import dataclass

from birctl.arrays import Array
from birctl.core.profile import Lottery
from birctl.matrix.block import Block


@dataclass(frozen=True)
class Fold:
    """The cells whose lottery number lies in [start, stop)."""

    lottery: Lottery
    start: float
    stop: float

    def held_out(self, block: Block) -> Block:
        return block.only(self._holds(block))

    def training(self, block: Block) -> Block:
        return block.only(~self._holds(block))

    def _holds(self, block: Block) -> Array:
        numbers = self.lottery.cells(block)
        return (numbers >= self.start) & (numbers < self.stop)
