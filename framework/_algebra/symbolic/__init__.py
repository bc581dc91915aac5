"""Arrays of sums of lognormals, which a payoff handles as it would NumPy's.

Each module here lists the operations that it follows. Any other raises `Unsupported`, so that none can give a wrong
number.
"""

from framework._algebra.symbolic import arithmetic, rearranging, reductions
from framework._algebra.symbolic.array import MIXES_PATHS, Symbolic

__all__ = ["MIXES_PATHS", "Symbolic", "arithmetic", "rearranging", "reductions"]
