"""All that is wrong or doubtful in a policy file, to be reported together."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

from framework._books.book import MOST_LISTED
from framework._files import Cell


class BadRows(ValueError):
    """A policy file cannot be read. `problems` has every fault; the message has the first few kinds."""

    def __init__(self, message: str, problems: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.problems = problems


class _Problem(NamedTuple):
    row: int
    message: str
    kind: str


def some(items: Sequence[object], most: int = 10) -> str:
    """Return the first of some items, and how many more there are."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


class Findings:
    """Faults stop the reading, and notes do not.

    Attributes:
        faults: Those of the header.
        notes: What the reader should know, though it may be meant.
    """

    def __init__(self, title: str, row_numbers: Sequence[int]) -> None:
        self._title, self._row_numbers = title, row_numbers
        self._problems: list[_Problem] = []
        self.faults: list[str] = []
        self.notes: list[str] = []

    def add(self, row: int, problem: str, cell: Cell | None = None, kind: str | None = None) -> None:
        """Record a fault in a row. Those of one kind, by default those with the same words, are listed together."""
        place = f"{self._title}, row {self._row_numbers[row]}" if cell is None else cell.place
        column = None if cell is None else cell.column
        self._problems.append(_Problem(row, f"{place}: {problem}", f"{column} {kind or problem}"))

    def forgive(self, rows: set[int]) -> None:
        """Forget the faults of rows that are left out."""
        self._problems = [problem for problem in self._problems if problem.row not in rows]

    def _by_kind(self, problems: Sequence[_Problem]) -> list[str]:
        """Return a line for each kind of fault, so that a common one does not hide the rest."""
        kinds: dict[str, list[_Problem]] = {}
        for problem in problems:
            kinds.setdefault(problem.kind, []).append(problem)
        lines = []
        for first, *others in list(kinds.values())[:MOST_LISTED]:
            also = some([f"row {self._row_numbers[problem.row]}" for problem in others], 5)
            lines.append(f"{first.message} (also {also})" if others else first.message)
        if len(kinds) > MOST_LISTED:
            lines.append(f"and {len(kinds) - MOST_LISTED:,} more, in this error's `problems`")
        return lines

    def report(self) -> None:
        """Raise one error with everything if there is any fault, or else give one warning with the notes."""
        faults, notes = list(dict.fromkeys(self.faults)), list(dict.fromkeys(self.notes))
        problems = sorted(dict.fromkeys(self._problems), key=lambda problem: problem.row)
        if faults or problems:
            lines = faults.copy()
            if failed := {problem.row for problem in problems}:
                lines.append(f"{len(failed):,} of {len(self._row_numbers):,} rows cannot be read:")
            lines += self._by_kind(problems)
            if 0 < len(failed) < len(self._row_numbers):
                lines.append("Correct them, or leave out with where= any that are not policies")
            lines += [f"Note: {note}" for note in notes]
            raise BadRows("\n".join(lines), (*faults, *(problem.message for problem in problems)))
        if notes:
            warnings.warn("\n- ".join([f"{self._title} was read. Check that these are meant:", *notes]), stacklevel=3)
