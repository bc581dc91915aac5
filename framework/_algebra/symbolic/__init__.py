"""Arrays of sums of lognormals, which a payoff handles as it would NumPy's.

The front end in `_tracing` and each module here list the operations that are followed. Any other raises
`Unsupported`, so that none can give a wrong number.
"""

from framework._algebra.symbolic import arithmetic, rearranging, reductions
from framework._algebra.symbolic.array import IN_PLACE, MIXES_PATHS, NEEDS_NUMBERS, Symbolic

__all__ = ["IN_PLACE", "MIXES_PATHS", "NEEDS_NUMBERS", "Symbolic", "arithmetic", "rearranging", "reductions"]
