"""Running one property over drawn examples, and reporting on many."""

import contextlib
import tempfile
import textwrap
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import hypothesis
from hypothesis import configuration
from hypothesis import strategies as st

from framework._core.errors import Unsupported
from framework._results.display import Keyed

PASSED = "passed"
_SHRINK_SECONDS = 3


class NotApplicable(Exception):
    """The property says nothing about this example."""


def require(holds: object, problem: str) -> None:
    """Fail unless something holds."""
    if not holds:
        raise AssertionError(problem)


def require_close(what: str, first: float, other: str, second: float, tolerance: float) -> None:
    """Fail, with both numbers and the tolerance, unless they are close."""
    require(
        abs(first - second) <= tolerance,
        f"{what} is {first:.10g}, but {other} is {second:.10g}; the tolerance is {tolerance:.3g}",
    )


@contextlib.contextmanager
def leaving_no_files() -> Iterator[None]:
    """Send what Hypothesis stores, even with no database, to a folder that is then removed."""
    home: Any = configuration.storage_directory(intent_to_write=False)
    with tempfile.TemporaryDirectory() as folder:
        configuration.set_hypothesis_home_dir(folder)
        try:
            yield
        finally:
            configuration.set_hypothesis_home_dir(getattr(home, "path", home))  # Older versions give the path itself.


@attrs.frozen(kw_only=True, eq=False)
class Check:
    """A property, whose docstring states it, and the strategies for its arguments."""

    rule: Callable[..., None]
    arguments: Mapping[str, st.SearchStrategy[Any]]
    examples: int
    seed: int

    @property
    def name(self) -> str:
        return self.rule.__name__

    def outcome(self) -> str:
        """Return "passed" or why the check did not run, or raise AssertionError with the simplest failure."""
        outcomes: dict[str, BaseException | None] = {}
        failures: list[tuple[float, dict[str, Any], BaseException]] = []

        @hypothesis.seed(self.seed)
        @hypothesis.settings(
            max_examples=self.examples,
            deadline=None,
            database=None,
            derandomize=False,
            report_multiple_bugs=False,
            verbosity=hypothesis.Verbosity.quiet,
            phases=(hypothesis.Phase.generate, hypothesis.Phase.shrink),
            suppress_health_check=list(hypothesis.HealthCheck),
        )
        @hypothesis.given(st.tuples(*self.arguments.values()))  # A dictionary would be tried in each of its orders.
        def run(values: tuple[Any, ...]) -> None:
            example = dict(zip(self.arguments, values, strict=True))
            key = repr(example)
            if key not in outcomes and not (failures and time.monotonic() > failures[0][0] + _SHRINK_SECONDS):
                outcomes[key] = self._attempt(example)
            error = outcomes.get(key)
            if error is not None and not isinstance(error, NotApplicable | Unsupported):
                failures.append((time.monotonic(), example, error))
                raise _Failed

        with leaving_no_files(), contextlib.suppress(_Failed, hypothesis.errors.Unsatisfiable):
            run()
        if failures:
            _, example, error = failures[-1]
            detail = str(error) if isinstance(error, AssertionError) else f"It raised {type(error).__name__}: {error}"
            code = textwrap.indent("".join(f"\n{name} = {value!r}" for name, value in example.items()), "    ")
            statement = (self.rule.__doc__ or "").splitlines()[0].rstrip(".")
            raise AssertionError(
                f"{self.name} fails: {statement}.\n{detail}\nwith seed={self.seed} and{code}"
            ) from error
        if None in outcomes.values():
            return PASSED
        reason = next(iter(outcomes.values()), "no legal example could be drawn")
        return f"{'not applicable' if isinstance(reason, NotApplicable) else 'could not run'}: {reason}"

    def _attempt(self, example: dict[str, Any]) -> BaseException | None:
        try:
            self.rule(**example, seed=self.seed)
        except Exception as error:
            return error
        return None

    def __call__(self) -> None:
        """Run as a pytest test, which is skipped if the check did not run."""
        import pytest

        if (outcome := self.outcome()) != PASSED:
            pytest.skip(outcome)


class _Failed(Exception):
    pass


@attrs.frozen(eq=False)
class Report(Keyed[str, str]):
    """The outcome of each check by name: `"passed"`, or why it did not run."""

    @property
    def passed(self) -> list[str]:
        """The checks that ran and passed."""
        return [name for name, outcome in self.items() if outcome == PASSED]

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        caption = f"{len(self.passed)} of {len(self)} checks ran and passed"
        return caption, {"check": list(self), "outcome": list(self.values())}

    def __str__(self) -> str:
        width = max(map(len, self))
        return "\n".join([*(f"{name:{width}}  {outcome}" for name, outcome in self.items()), self._table()[0]])


def run_checks(checks: Sequence[Check]) -> Report:
    """Run every check, and raise one AssertionError for all that fail."""
    outcomes, failures = {}, []
    for check in checks:
        try:
            outcomes[check.name] = check.outcome()
        except AssertionError as error:
            failures.append(error)
    if failures:
        raise AssertionError("\n\n".join(map(str, failures))) from failures[0].__cause__
    report = Report(outcomes)
    require(report.passed, f"no check could run:\n{report}")
    for name, outcome in report.items():
        if outcome.startswith("could not run"):
            warnings.warn(f"{name} {outcome}", stacklevel=3)
    return report
