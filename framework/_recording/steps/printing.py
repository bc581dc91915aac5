"""A recorded step as arithmetic that a person can read."""

from collections.abc import Iterator, Sequence

from framework._compiler.listing import listing
from framework._payoff.parts import Route, name_of
from framework._recording.steps.variants import RecordedStep

_MOST_LISTED = 12


def lines_of(step: RecordedStep, routes: Sequence[Route]) -> Iterator[str]:
    """Yield for each variant its conditions, what it pays and what it changes. `routes` are those of the terms."""
    names = _names_in(step, routes)
    for variant in step.variants[:_MOST_LISTED]:
        tests = [(f"{{}} is {value:g}", node) for node, value in variant.conditions.items()]
        results = [(f"{each.label!r} gains {{}}", each.node) for each in variant.payments]
        changed = [route for route, node in step.state.items() if variant.state[route] != node]
        results += [(f"{names[step.state[route]]} becomes {{}}", variant.state[route]) for route in changed]
        yield f"Where {'; '.join(listing(step.graph, tests, names))}:" if tests else "In every period:"
        yield from (f"    {line}" for line in listing(step.graph, results, names))
    if len(step.variants) > _MOST_LISTED:
        yield f"And {len(step.variants) - _MOST_LISTED:,} more variants"


def _names_in(step: RecordedStep, routes: Sequence[Route]) -> dict[int, str]:
    """Return the name of each input."""
    names = {node: name.replace("is_whole", "is_whole_period") for name, node in step.clock._asdict().items()}
    changing = {route[0] for route in step.state} | {"age", "term", "duration"}
    for node, route in zip(step.terms, routes, strict=True):
        names[node] = f"{name_of(route)} today" if route[0] in changing else name_of(route)
    names |= {node: name_of(route).strip("[']") for route, node in step.state.items()}
    return names | {node: f"place_of({key.axis.name})" for node, key in step.fixed_keys.items()}
