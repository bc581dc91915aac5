"""How a valuation uses a market that has a finite stock of paths."""

from framework._market.market import Market, stock_of

_MOST_MEANS = 2**23  # Contracts times replicates.


def paths_to_use(market: Market, asked: int | None, *, default: int) -> int:
    """Return the paths that were asked for or, if none were, the market's whole stock or else `default`."""
    stock = stock_of(market)
    if asked is None:
        return default if stock is None else stock
    if stock is not None and asked > stock:
        raise ValueError(
            f"paths must be at most the {stock:,} that the market has, got {asked:,}. To use one twice would "
            "understate the error; leave paths out to use them all"
        )
    return asked


def replicates_of(paths: int, contracts: int, least: int) -> int:
    """Return the number of equal batches to cut supplied paths into.

    A path each gives the paths' own sampling error. A book too large to keep those gets as many batches as fit.
    """
    if paths < 2:
        raise ValueError("a standard error needs at least 2 paths, and the market has 1")
    counts = [count for count in range(min(least, paths), paths + 1) if paths % count == 0]
    return max((count for count in counts if count * contracts <= _MOST_MEANS), default=counts[0])
