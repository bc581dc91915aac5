"""Why the value of a book has moved from one valuation to the next."""

import collections
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import attrs
import numpy as np

from framework._books.expected_path import Returns
from framework._books.rolling import RolledForward, roll_forward
from framework._engine.policy import Book, Policy, as_list, checked_entries, job_for, term_of
from framework._engine.sheet import Sheet
from framework._machine.progress import Progress
from framework._payoff.basis import Basis, check_basis_type, lives_of
from framework._pricers.pricer import Pricer, check_pricer_type, valued
from framework._results.plotting import draw_bars
from framework._results.tables import ValuationTable, resting_on
from framework._results.valuation import Valuation, combine

_ENDS = ("opening", "closing")


class _Movement(ValuationTable[str]):
    def plot(self, axes: Any = None) -> Any:
        """Draw the steps as a waterfall, and return the Matplotlib axes."""
        levels = np.cumsum([0.0, *(row.value for row in self.values())])
        bases = [0.0 if name in _ENDS else level for name, level in zip(self, levels, strict=False)]
        return draw_bars(axes, {name: (row.value, row.standard_error) for name, row in self.items()}, "value", bases)


def analysis_of_change(
    pricer: Pricer,
    *,
    opening: tuple[Book, Basis],
    closing: tuple[Book, Basis] | RolledForward,
    years: float = 1,
    returns: Returns = None,
    executor: Executor | None = None,
) -> ValuationTable[str]:
    """Return the steps from one valuation of a book to a later one. Policies are matched by id.

    | Row | Is |
    |---|---|
    | `"opening"` | The value of the opening book, as `value_book` gives it |
    | `"interest"` | What that earns at the opening forward rates, less what the payments would have |
    | `"payments"` | Less what the policies were expected to pay, given any `returns` |
    | `"passing of time"` | The rest of the way to the value of what `roll_forward` gives: mostly lost time value |
    | `"fund returns"` | The effect of any `returns`, as `roll_forward` takes them, on payments and on what is left |
    | `"experience"` | The effect of the closing counts and terms in place of the expected ones |
    | `"assumptions"` | That of the closing mortality, policies' own tables and other assumptions |
    | `"markets"` | That of the closing market |
    | `"new business"` | The value of the policies whose ids are new |
    | `"closing"` | The value of the closing book, as `value_book` gives it. It is the sum of all the others |

    Each effect is a difference on the same random numbers, with its own error. The table's `plot` is a waterfall.
    """
    check_pricer_type(pricer)
    (old, old_basis), (new, new_basis) = _book_and_basis("opening", opening), _book_and_basis("closing", closing)
    expected = roll_forward(old, old_basis, years)
    is_new = _marks_of_new_business(old, new)
    going_on = [policy for policy, is_one in zip(new, is_new, strict=True) if not is_one]
    _warn_unless_older(expected.policies, going_on, years)
    as_earned = expected if returns is None else roll_forward(old, old_basis, years, returns=returns)
    as_they_are = _with_the_tables_of(expected, going_on)
    assumed_anew = attrs.evolve(new_basis, market=expected.basis.market)

    with Progress(6, "revaluing") as advance:

        def sheet_of(pricer: Pricer, policies: Sequence[Any], basis: Basis) -> Sheet:
            job, ids = job_for(policies, basis, executor)
            advance()
            return valued(pricer, job, ids)

        first, last = sheet_of(pricer, old, old_basis).total(), sheet_of(pricer, new, new_basis)
        pinned = pricer._pinned(last.total())

        # Paths depend on a book's dates. So what is compared is valued in one book, or in books of the same policies.
        compared = [expected.policies, as_earned.policies * (returns is not None), as_they_are]
        together = sheet_of(pinned, [policy for book in compared for policy in book], expected.basis)
        edges = np.cumsum([len(book) for book in compared])
        as_expected, earned, actual = map(together.total, np.split(np.arange(edges[-1]), edges[:-1]))
        before = sheet_of(pinned, as_they_are, expected.basis).total()
        reassumed = sheet_of(pinned, going_on, assumed_anew).total()
        after = (last if pinned is pricer and not is_new.any() else sheet_of(pinned, going_on, new_basis)).total()

    paid_more = sum(as_earned.with_interest.values()) - sum(expected.with_interest.values())
    effects = {} if returns is None else {"fund returns": earned - as_expected + _exactly(paid_more)}
    effects["experience"] = actual - (as_expected if returns is None else earned)
    effects["assumptions"] = reassumed - before
    effects["markets"] = after - reassumed
    effects["new business"] = last.total(np.flatnonzero(is_new))
    rows = {"opening": first, **_interest_and_payments(first, as_earned, float(old_basis.market.discount(years)))}
    others = [*rows.values(), *effects.values()]
    rows["passing of time"] = combine([1, *[-1] * len(others)], [last.total(), *others], "")
    rows |= {**effects, "closing": last.total()}
    rows = {
        name: attrs.evolve(row, parts={}, method=row.method if name in _ENDS else name) for name, row in rows.items()
    }
    caption = f"from the opening value to the closing one; {rows['closing'].method}"
    table = _Movement(rows, "step", caption, shown_as="amount")
    return resting_on(table, {"years": float(years), "returns": returns, "opening basis": old_basis})


def _book_and_basis(name: str, given: Any) -> tuple[list[Any], Basis]:
    if not isinstance(given, tuple | list | RolledForward) or len(tuple(given)) != 2:
        raise TypeError(f"{name} must be (policies, basis), got {type(given).__name__}")
    book, basis = given
    check_basis_type(basis)
    return checked_entries(as_list(book)), basis


def _marks_of_new_business(old: Sequence[Any], new: Sequence[Any]) -> Any:
    """A policy of the opening book that has no id is known by its position, as `roll_forward` names it."""
    old_ids = [getattr(each, "id", "") if isinstance(each, Policy) else "" for each in old]
    old_ids = [name or str(place) for place, name in enumerate(old_ids)]
    new_ids = [each.id if isinstance(each, Policy) else "" for each in new]
    if "" in new_ids:
        raise ValueError(f"policies are matched by id, and the closing one at position {new_ids.index('')} has none")
    for name, ids in (("opening", old_ids), ("closing", new_ids)):
        for repeated, count in collections.Counter(ids).most_common(1):
            if count > 1:
                raise ValueError(f"policies are matched by id, and {count} of the {name} ones have the id {repeated!r}")
    known = set(old_ids)
    if old_ids and new_ids and known.isdisjoint(new_ids):
        warnings.warn(
            f"no closing policy has an opening one's id, so all are new business: {new_ids[0]!r} is not among "
            f"{old_ids[:3]}",
            stacklevel=3,
        )
    return np.array([name not in known for name in new_ids], dtype=bool)


def _warn_unless_older(expected: Sequence[Policy], closing: Sequence[Policy], years: float) -> None:
    """Books that are swapped, or read at one valuation date, would show the missing years as experience."""

    def ages(policies: Sequence[Policy]) -> dict[str, float]:
        found = {policy.id: getattr(policy.contract, "age", None) for policy in policies}
        return {name: age for name, age in found.items() if isinstance(age, int | float)}

    expected_ages = ages(expected)
    surprises = [age - expected_ages[name] for name, age in ages(closing).items() if name in expected_ages]
    if surprises and abs(surprise := float(np.mean(surprises))) > years / 2:
        warnings.warn(
            f"from the opening book to the closing one, ages have moved by {years + surprise:.2f} years on average, "
            f"and not by years={years:g}. Check each book's valuation date",
            stacklevel=3,
        )


def _with_the_tables_of(expected: RolledForward, closing: Sequence[Policy]) -> list[Policy]:
    """Return the closing policies with the mortality that each life was expected to have. A new life keeps its own."""
    by_id = {policy.id: policy for policy in expected.policies}
    in_the_basis = lives_of(expected.basis)

    def as_before(policy: Policy) -> Policy:
        old, own = by_id.get(policy.id, policy), term_of(policy, "lives")
        lives = {life: table for life, table in own.items() if life not in in_the_basis} | dict(term_of(old, "lives"))
        if lives != own:
            policy = attrs.evolve(policy, lives=lives)
        return policy if old.mortality is policy.mortality else attrs.evolve(policy, mortality=old.mortality)

    return list(map(as_before, closing))


def _exactly(amount: float) -> Valuation:
    return Valuation(value=amount, lower=amount, upper=amount)


def _interest_and_payments(opening: Valuation, expected: RolledForward, discount: float) -> dict[str, Valuation]:
    paid = sum(expected.paid.values())
    interest_on_payments = sum(expected.with_interest.values()) - paid
    return {"interest": (1 / discount - 1) * opening - _exactly(interest_on_payments), "payments": _exactly(0 - paid)}
