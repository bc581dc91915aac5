"""The dates that compiled steps read. They are those that plain Python would, so that both get the same paths."""

import numpy as np

from framework._compiler.graph import COUNT, PATH, POLICY
from framework._payoff.dry_run import DryRun
from framework._recording.steps.look_ups import Dying, LookUp
from framework._recording.steps.walk import Periods, Walk


def note_what_is_read(walk: Walk, dry_run: DryRun) -> None:
    """Add to a dry run all that the periods of a walk read."""
    graph = walk.step.graph
    dates = walk.members.timetable.dates()
    dry_run.note_price("deflator", dates, dates, widest=int(walk.counts.max()) + 2)
    for variant, periods in walk.by_variant.items():
        last_term = walk.members.years[walk.policy_of[periods]].max(keepdims=True)
        for name in variant.grown:
            dry_run.note_price(name, last_term, last_term)
        standing_for = np.full(len(walk.members.timetable.ends), -1)
        standing_for[walk.span_of[periods]] = periods
        one_a_span = standing_for[standing_for >= 0]
        for node in variant.worked_out:
            look_up = graph[node][0]
            if not (isinstance(look_up, LookUp) and graph.varies[node] & PATH):
                continue
            if isinstance(look_up, Dying):
                dry_run.lives_until = max(dry_run.lives_until, last_term.item())
                continue
            known_at = look_up.known_at(graph, node)
            values = Periods(walk, periods if graph.varies[known_at] & (POLICY | COUNT) else one_a_span)
            look_up.note(dry_run, walk.members.policies.bases[0], np.unique(values[known_at]))
