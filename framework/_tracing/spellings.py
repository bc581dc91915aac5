"""NumPy's functions of one number or two, in terms of the few that the compiled loop can do."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from framework._compiler.graph import PATH, Graph, kept_if, kept_unless
from framework._compiler.operations import OPERATIONS, first_if_greater, first_if_less
from framework._core.leaving import chance_within
from framework._payoff.assumption import Cells

_Rule = Callable[..., int]

_LARGEST_WHOLE_POWER = 16


def is_basic(function: np.ufunc) -> bool:
    """Say whether a function of numbers is a node as it stands."""
    return function in OPERATIONS and function not in _REWRITTEN


def rule_for(graph: Graph, function: np.ufunc, *, truths: bool) -> _Rule:
    """Return what makes the node of a function of others. `truths` says that they are of NumPy's type `bool`."""
    if truths and function in _ON_TRUTHS:
        return functools.partial(_ON_TRUTHS[function], graph)
    if is_basic(function):
        return functools.partial(graph.apply, function)

    def rule(*nodes: int) -> int:
        if function is not np.negative and not any(graph.varies[node] & PATH for node in nodes):
            return graph.apply(function, *nodes)
        if function not in _REWRITTEN:
            graph.refuse(f"it applies {function.__name__} to a random value")
        return _REWRITTEN[function](graph, *nodes)

    return rule


def choose(graph: Graph, condition: int, then: int, otherwise: int) -> int:
    """Return the node of `np.where`. One that is a maximum in disguise is kept as such, since that does not jump."""
    if then == otherwise:
        return then
    comparison, lesser, greater = graph[condition]
    if comparison in (np.less, np.less_equal):
        if (then, otherwise) == (greater, lesser):
            return graph.apply(first_if_greater, then, otherwise)
        if (then, otherwise) == (lesser, greater):
            return graph.apply(first_if_less, then, otherwise)
        if graph[then] == (np.subtract, greater, lesser) and otherwise == graph.zero:
            return graph.apply(first_if_greater, then, otherwise)
    return graph.apply(np.add, graph.apply(kept_if, then, condition), graph.apply(kept_unless, otherwise, condition))


def _times(factor: float) -> _Rule:
    return lambda graph, x: graph.apply(np.multiply, x, graph.constant(factor))


_negative = _times(-1.0)


def _opposite(graph: Graph, truth: int) -> int:
    return graph.apply(np.subtract, graph.one, truth)


def _differ(graph: Graph, x: int, y: int) -> int:
    return _opposite(graph, graph.apply(np.equal, x, y))


def truth_of(graph: Graph, x: int) -> int:
    """Return the node that is 1 where another is not 0."""
    return _differ(graph, x, graph.zero)


def _absolute(graph: Graph, x: int) -> int:
    return graph.apply(np.maximum, x, _negative(graph, x))


def _power(graph: Graph, base: int, exponent: int) -> int:
    """A small whole power is a few products."""
    number = None if graph.varies[exponent] else graph.values[exponent]
    if number is not None and number.is_integer() and abs(number) <= _LARGEST_WHOLE_POWER:
        product = _whole_power(graph, base, int(abs(number)))
        graph.powers[product] = base, abs(number)
        return product if number >= 0 else graph.apply(np.divide, graph.one, product)
    return graph.apply(np.sqrt, base) if number == 0.5 else graph.apply(np.power, base, exponent)


def _whole_power(graph: Graph, base: int, times: int) -> int:
    if times == 0:
        return graph.one
    root = _whole_power(graph, base, times // 2)
    return graph.apply(np.multiply, graph.apply(np.multiply, root, root), base if times % 2 else graph.one)


def chance_in_a_period(graph: Graph, rate: int, years: int) -> int:
    """Return the node of `chance_within`. A yearly rate that was made from a monthly chance gives that chance back."""
    operation, one, power = graph[rate]
    if (operation, one) == (np.subtract, graph.one) and power in graph.powers and not graph.varies[years]:
        staying, times = graph.powers[power]
        if math.isclose(times * graph.values[years], 1, rel_tol=1e-15):
            leaving = graph[staying][2] if graph[staying][:2] == (np.subtract, graph.one) else _opposite(graph, staying)
            return graph.apply(chance_within, leaving, graph.one)
    table, cell, _ = graph[rate]
    if isinstance(table, Cells) and not graph.varies[years]:  # The chance is worked out once for each cell.
        return graph.apply(table.within(graph.values[years]), cell)
    return graph.apply(chance_within, rate, years)


def _sign(graph: Graph, x: int) -> int:
    sign = graph.apply(np.subtract, graph.apply(np.less, graph.zero, x), graph.apply(np.less, x, graph.zero))
    return choose(graph, graph.apply(np.equal, x, x), sign, x)


def _logistic(graph: Graph, x: int) -> int:
    return graph.apply(np.divide, graph.one, graph.apply(np.add, graph.one, graph.apply(np.exp, _negative(graph, x))))


def _is_finite(graph: Graph, x: int) -> int:
    return graph.apply(np.less, _absolute(graph, x), graph.constant(math.inf))


def _of_truths(rule: _Rule) -> _Rule:
    return lambda graph, *nodes: rule(graph, *(truth_of(graph, node) for node in nodes))


def _both(graph: Graph, x: int, y: int) -> int:
    return graph.apply(np.minimum, x, y)


def _either(graph: Graph, x: int, y: int) -> int:
    return graph.apply(np.maximum, x, y)


_ON_TRUTHS: dict[Any, _Rule] = {
    **dict.fromkeys([np.logical_and, np.bitwise_and, np.multiply], _both),
    **dict.fromkeys([np.logical_or, np.bitwise_or, np.add], _either),
    **dict.fromkeys([np.logical_xor, np.bitwise_xor], _differ),
    **dict.fromkeys([np.logical_not, np.invert], _opposite),
}

_REWRITTEN: dict[Any, _Rule] = {
    np.positive: lambda graph, x: x,
    np.negative: _negative,
    np.absolute: _absolute,
    np.fabs: _absolute,
    np.square: lambda graph, x: graph.apply(np.multiply, x, x),
    np.reciprocal: lambda graph, x: graph.apply(np.divide, graph.one, x),
    np.power: _power,
    np.float_power: _power,
    np.greater: lambda graph, x, y: graph.apply(np.less, y, x),
    np.greater_equal: lambda graph, x, y: graph.apply(np.less_equal, y, x),
    np.not_equal: _differ,
    np.sign: _sign,
    np.ceil: lambda graph, x: _negative(graph, graph.apply(np.floor, _negative(graph, x))),
    np.isnan: lambda graph, x: _differ(graph, x, x),
    np.isfinite: _is_finite,
    np.isinf: lambda graph, x: graph.apply(np.equal, _absolute(graph, x), graph.constant(math.inf)),
    np.log2: lambda graph, x: _times(1 / math.log(2))(graph, graph.apply(np.log, x)),
    np.log10: lambda graph, x: _times(1 / math.log(10))(graph, graph.apply(np.log, x)),
    special.expit: _logistic,
    np.logical_and: _of_truths(_both),
    np.logical_or: _of_truths(_either),
    np.logical_xor: _of_truths(_differ),
    np.logical_not: _of_truths(_opposite),
}
