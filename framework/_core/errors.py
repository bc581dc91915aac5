"""The errors that a caller may want to catch."""


class Unsupported(Exception):
    """A pricer or a market cannot do this job. The message says what can."""


class NoSolution(ValueError):
    """No legal value of the field gives the target. The message says why."""


class NoRightToSurrender(Unsupported):
    """Raise it in `surrender_value` if the holder cannot surrender, as in an annuity. Mass lapse then passes it by."""
