"""The value of a traced contract: exact where it can be, and bounded elsewhere."""

import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from framework._algebra.kernel import option_value
from framework._algebra.options import Options, batches
from framework._algebra.products import product_values
from framework._algebra.trace import Trace
from framework._core.arrays import Array
from framework._core.machine import cores, one_blas_thread, run_all
from framework._core.valuation import Valuation

Enclose: TypeAlias = Callable[[Options, Array], Array]
"""Takes options and their shares of the contract's; gives rows of lower bounds, estimates and upper bounds."""

EXACT = "closed form, derived from the payoff"


@one_blas_thread
def value_of(trace: Trace, enclose: Enclose, method: str, *, threads: bool) -> Valuation:
    """Value a trace, with `enclose` for the options that have no closed form."""
    law, count = trace.tape.law(), len(trace.row_labels)
    sure = np.bincount(trace.linear_rows[trace.linear.owners], law.expectations(trace.linear), count) + 0.0
    if trace.products.size:
        sure += np.bincount(trace.product_rows, product_values(trace.products, trace.tape, law), count)
    signs, paid = trace.options()
    values = law.expectations(paid)
    sizes = np.bincount(trace.spreads.owners, np.abs(values), len(signs))
    results, bounded = np.zeros((3, len(signs))), []

    def settle(options: Options) -> None:
        exact, _, slopes = options.one_driver()
        exact |= ~((options.weights > 0).any(axis=1) & (options.weights < 0).any(axis=1))
        if exact.any():
            results[:, options.places[exact]] = option_value(options.weights[exact], slopes[exact])
        if not exact.all():
            rest = options[~exact]
            results[:, rest.places] = enclose(rest, sizes[rest.places] / sizes.sum())
            bounded.append(rest.places)

    waiting = batches(trace.spreads, values, law)
    while group := [functools.partial(settle, each) for _, each in zip(range(8 * cores()), waiting, strict=False)]:
        list(run_all(group, None, threads=threads))
    results = np.where(signs > 0, results, -results[::-1])
    by_row = sure + np.bincount(trace.option_rows, results[1], count)
    value = by_row.sum()
    return Valuation(
        value=value,
        lower=value + (results[0] - results[1]).sum(),
        upper=value + (results[2] - results[1]).sum(),
        method=method if bounded else EXACT,
        parts=dict(zip(trace.labels, np.bincount(trace.row_labels, by_row).tolist(), strict=True)),
    )
