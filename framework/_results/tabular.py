"""The public base of results that show themselves as tables."""

from abc import abstractmethod
from collections.abc import Sequence

from framework._results import display


class Tabular(display.Tabular):
    """A result that prints as a table, and has `to_frame` and `write`. A subclass supplies `tabulate`."""

    __slots__ = ()

    @abstractmethod
    def tabulate(self) -> tuple[str, dict[str, Sequence[object]]]:
        """Return a caption and the columns by heading."""

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        return self.tabulate()
