"""The value of a field at which a contract is worth a target."""

import math

from framework._algebra.sharing import sharing_work
from framework._analysis.differences import within_error
from framework._analysis.roots import Search
from framework._analysis.subject import Subject
from framework._core.errors import NoSolution
from framework._core.later_terms import built_in
from framework._engine.checking import checked, checks_put_off
from framework._engine.policy import Book
from framework._machine.progress import Progress
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._pricers.pricer import Pricer, check_pricer_type
from framework._results.valuation import Estimate, Valuation, named

# How closely a root is found, as a share of the field's scale: for exact values, and for others.
_EXACT_PRECISION, _PRECISION = 1e-12, 1e-6


def solve(
    pricer: Pricer,
    contract: Book,
    basis: Basis,
    field: str,
    *,
    target: float = 0.0,
    bracket: tuple[float, float] | None = None,
) -> Valuation:
    """Return the value of a field at which a contract or a book is worth `target`: by default, at which it is fair.

    Fields are named as for `sensitivity`. The search starts in the field's typical range and widens to its
    legal one, or keeps within `bracket`. Of several solutions it finds one near the present value. In a book, a
    field of the contract is set to one value in every policy.

    With bounds on the value, `lower` and `upper` are points where the value is proven to lie on either side
    of the target. A simulation uses the same random numbers throughout, and carries its error through.

    Raises:
        NoSolution: If no value of the field gives the target, or the value jumps over it.
    """
    check_pricer_type(pricer)
    subject = Subject(contract, basis, field)
    found, alone = subject.field, subject.alone
    if found.whole:
        raise ValueError(f"field must be one that can vary smoothly, but {field} is a whole number")
    if not math.isfinite(target):
        raise ValueError(f"target must be a finite number, got {target}")
    if bracket is not None and not found.legal[0] <= bracket[0] < bracket[1] <= found.legal[1]:
        raise ValueError(f"bracket must be (low, high) within {found.legal}, got {bracket}")

    with Progress(None, f"solving for {found.label}") as advance, sharing_work():
        first = subject.value(pricer)
        pinned = pricer._pinned(first)
        unchecked: list[Contract] = []

        def price(x: float) -> Valuation:
            advance()
            if alone is None:
                return subject.value(pinned, lambda _: x)
            with checks_put_off() as waiting:
                value = subject.value(pinned, lambda _: x)
            unchecked.extend(waiting)
            return value

        search = Search(price, found, bracket)
        if pinned == pricer and subject.is_alike_in_all and search.lowest <= found.value <= search.highest:
            search.seen[found.value] = first
        if (root := _root(search, target, like=first)) is None:
            why = built_in(alone, "why_unfair")(basis) if alone is not None and target == 0 else ""
            raise NoSolution(f"{_never_reached(search, target)} {why.strip()}".strip())
        if unchecked and alone is not None:
            checked(*found.set(alone, basis, root))
        _refuse_a_jump(search, root, target)
        solution = _solution(search, root, target)
    return named(solution, found.label.replace("_", " "), rate=found.is_rate(root))


def _root(search: Search, target: float, *, like: Valuation) -> float | None:
    if like.lower != like.upper:
        _sure_points(search, target)  # They close in on the estimate, which then costs few valuations more.
    is_exact = like.standard_error == 0 or (like.lower is not None and like.lower == like.upper)
    return search.root(lambda each: each.value - target, _EXACT_PRECISION if is_exact else _PRECISION)


def _refuse_a_jump(search: Search, root: float, target: float) -> None:
    """Raise if the value jumps over the target. Its change across a jump does not shrink with the interval."""
    there = search.at(root)
    size = abs(target) + sum(map(abs, there.parts.values()))
    width = 0.0 if there.lower is None or there.upper is None else there.upper - there.lower
    if within_error(there, target) or abs(there.value - target) <= width + 1e-9 * size:
        return

    def either_side(reach: float) -> list[float]:
        return [search.at(search.within_limits(x)).value for x in (root - reach, root + reach)]

    reach = 2 * search.tolerance(_PRECISION, root)
    before, after = either_side(reach)
    well_before, well_after = either_side(16 * reach)
    if abs(after - before) > 0.75 * abs(well_after - well_before) and min(before, after) < target < max(before, after):
        name = search.field.name
        raise NoSolution(
            f"no {name} near {root:.6g} makes the value {target:g}: there it jumps from {before:,.6g} to {after:,.6g}"
        )


def _solution(search: Search, root: float, target: float) -> Valuation:
    """Return a root with the error or the bounds that the value has there."""
    there = search.at(root)
    method = f"{search.field.name} at which the value is {target:g}; {there.method}"
    if there.standard_error is not None:
        return _with_error(search, root, method)
    if there.lower is None or there.upper is None:
        return Valuation(value=root, method=method)
    if there.lower == there.upper:
        return Valuation(value=root, lower=root, upper=root, method=method)
    below, above = _sure_points(search, target)
    if below is None or above is None:
        method += "; on one side the bounds never clear the target, so the interval runs to the field's limit"
        limits = (search.lowest, search.highest)
        cheapest, dearest = limits if _slope(search, root) > 0 else limits[::-1]
        below = cheapest if below is None else below
        above = dearest if above is None else above
    return Valuation(value=root, lower=min(below, above, root), upper=max(below, above, root), method=method)


def _sure_points(search: Search, target: float) -> tuple[float | None, float | None]:
    """Return the nearest points at which the value is proven to be at most the target, and at least it."""

    def proven(bound: float | None) -> float:
        if bound is None:
            raise ValueError("the pricer gave bounds for some values of the field and not for others")
        return bound

    at_most = search.root(lambda each: proven(each.upper) - target, _PRECISION, side=-1)
    at_least = search.root(lambda each: proven(each.lower) - target, _PRECISION, side=1)
    return at_most, at_least


def _slope(search: Search, root: float) -> float:
    """Return the slope over the shortest step whose change stands clear of any sampling error."""
    there = search.at(root)
    room = max(search.lowest - root, search.highest - root, key=abs)
    for share in (1e-3, 1e-2, 1e-1):
        step = math.copysign(min(share * search.field.scale, abs(room)), room)
        change = search.at(root + step).value - there.value
        if abs(change) > 5 * (there.standard_error or 0):
            break
    return change / step


def _with_error(search: Search, root: float, method: str) -> Valuation:
    there, slope = search.at(root), _slope(search, root)
    if not slope:
        raise NoSolution(f"the value does not change with {search.field.name} near {root:g}, so it settles nothing")
    error = (there.standard_error or 0.0) / abs(slope)
    if isinstance(there, Estimate):
        replicates = root - (there.replicates - there.value) / slope
        return Estimate(value=root, standard_error=error, method=method, replicates=replicates)
    return Valuation(value=root, standard_error=error, method=method)


def _never_reached(search: Search, target: float) -> str:
    nearest = min(search.seen, key=lambda x: abs(search.seen[x].value - target))
    value = search.seen[nearest].value
    return (
        f"no {search.field.name} from {min(search.seen):g} to {max(search.seen):g} makes the value {target:g}: it was "
        f"{'above' if value > target else 'below'} that wherever tried, and nearest at {nearest:g}, "
        f"where it is {value:,.6g}."
    )
