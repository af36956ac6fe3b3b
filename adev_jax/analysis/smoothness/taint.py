"""What the smoothness analysis knows of one variable."""

from enum import IntEnum
from typing import NamedTuple


class Gap(IntEnum):
    """What lies across a boundary, from harmless to harmful."""

    NONE = 0
    UNDEFINED = 1
    """NaN, which shows in the loss unless it is tested for."""
    INFINITE = 2
    """An infinity, which shows in the loss unless a function such as `exp` makes it finite."""
    FINITE = 3


class Taint(NamedTuple):
    """Sets of bits: the first two of inputs and pathwise draws, and the others of jumps."""

    moves: int = 0
    """What the variable moves with."""
    undefines: int = 0
    """What can push it out of the domain of a function such as `log`."""
    jumps: int = 0
    """Its jumps, with any gap."""
    infinite: int = 0
    """Those whose gap is at least `INFINITE`."""
    finite: int = 0
    """Those whose gap is `FINITE`."""
    far: int = 0
    """Those that came through more than elementwise steps, and so cannot be shown to close."""

    def __or__(self, other: "Taint") -> "Taint":
        return Taint(*map(int.__or__, self, other))

    def still(self) -> "Taint":
        """The same jumps, in a value that is constant between them."""
        return Taint(0, 0, *self[2:])

    def distant(self) -> "Taint":
        """The same, after a step that is not elementwise."""
        return self._replace(far=self.jumps)

    def hiding(self, gap: Gap) -> "Taint":
        """The same, after a step that makes a finite jump of every gap from `gap` up."""
        finite = self.jumps if gap == Gap.UNDEFINED else self.infinite
        return self._replace(infinite=finite, finite=finite)

    def narrowed(self, bits: int, gap: Gap) -> "Taint":
        """The same, with a gap of at most `gap` for these jumps."""
        jumps, infinite, finite = (
            x & ~bits if level > gap else x for level, x in enumerate(self[2:5], Gap.UNDEFINED)
        )
        return Taint(self.moves, self.undefines, jumps, infinite, finite, self.far & jumps)


def indices(bits: int) -> list[int]:
    """The positions of the bits that are set, from the lowest."""
    found = []
    while bits:
        found.append((bits & -bits).bit_length() - 1)
        bits &= bits - 1
    return found
