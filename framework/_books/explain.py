"""One policy's trail, on the very path that its valuation took."""

from framework._books.time_value import ON_ONE_PATH, on_the_forward_path
from framework._books.trail import Trail, trail_of
from framework._engine.policy import Book, Ids, as_list, job_for
from framework._engine.pools.pool import by_member
from framework._machine.process import one_blas_thread
from framework._payoff.basis import Basis
from framework._pricers.pricer import Pricer, check_pricer_type, for_books


@one_blas_thread
def explain(
    pricer: Pricer, contracts: Book, basis: Basis, *, policy: str | int | None = None, path: int | None = None
) -> Trail:
    """Return what one policy of a book does, period by period, on one path.

    Over all the paths, the mean of the trails' values is the policy's value in `value_book(pricer, contracts, basis)`.

    Args:
        policy: Its id, or its position from 0. A book of one needs none.
        path: The number of one of the valuation's paths, from 0. By default it is the forward path of `time_value`.
    """
    check_pricer_type(pricer)
    job, ids = job_for(by_member(as_list(contracts)), basis, None)
    place = _place_of(policy, ids)
    title = f"policy {ids[place]} on {'the forward path' if path is None else f'path {path}'}"
    if path is None:
        scenario, weight = ON_ONE_PATH._path_of(on_the_forward_path(job.only([place])), 0, None)
    else:
        scenario, weight = for_books(pricer)._path_of(job, place, path)
    return trail_of(job.contracts[place], scenario, count=float(job.counts[place]), weight=weight, title=title)


def _place_of(policy: str | int | None, ids: Ids) -> int:
    if isinstance(policy, str) and ids.count(policy) == 1:
        return ids.index(policy)
    if isinstance(policy, str):
        raise ValueError(f"policy must be the id of one policy, but {ids.count(policy)} have the id {policy!r}")
    if policy is None and len(ids) == 1:
        return 0
    if policy is None or policy not in range(len(ids)):
        raise ValueError(f"policy must be an id, or a position among the {len(ids):,} from 0, got {policy!r}")
    return int(policy)
