"""Turning nodes into instructions for the compiled loop.

The loop has one running value, held in the processor's registers for a strip of paths. An instruction combines it
with a row of memory, or with one of the policy's figures. A result is written to a row only if it is needed again, and
rows are reused, so that they stay in the cache.
"""

import numpy as np

from framework._compiler.graph import NO_NODE, Operation
from framework._compiler.operations import OPERATIONS
from framework._core.arrays import Array
from framework._machine.compiling import compiled

WIDTH = 64
"""Paths to a strip: eight registers of AVX-512, or all sixteen of AVX2."""

CODE_BITS = 8

SWAPPED, FIGURE = 1, 2
"""Added to a code: the running value is the second operand; the other operand is a figure, and not a row."""

LOAD, STORE, ADD_TO = 0, 4, 8
CODES: dict[Operation, int] = {rule: 12 + 4 * place for place, rule in enumerate(OPERATIONS)}

GIVEN_ROW, GIVEN_FIGURE = -1, -2
"""In place of a code: a node that the loop reads, and does not work out."""


@compiled
def in_order_of_need(codes: Array, operands: Array, goals: Array) -> Array:
    """Return the nodes to work out, each as late as it can be, so that the goals are reached in turn."""
    order = np.empty(len(codes), np.int32)
    waiting = np.empty(len(codes) + 1, np.int32)
    done = codes < 0
    count = 0
    for goal in goals:
        waiting[0] = goal
        top = -1 if done[goal] else 0
        while top >= 0:
            node = waiting[top]
            older = min(operands[node, 0], operands[node, 1])
            newer = max(operands[node, 0], operands[node, 1])
            if older != NO_NODE and not done[older]:
                top += 1
                waiting[top] = older
            elif not done[newer]:
                top += 1
                waiting[top] = newer
            else:
                top -= 1
                done[node] = True
                order[count] = node
                count += 1
    return order[:count]


@compiled
def assemble(codes: Array, operands: Array, order: Array, places: Array, spare_from: int) -> tuple[Array, int]:
    """Return the instructions for nodes in order, and the number of rows of memory that they take.

    `places` has the row or the figure of each given node, and the row that each `ADD_TO` adds to. It gains the rows of
    the others, which start at `spare_from`.
    """
    last_use = np.zeros(len(codes), np.int32)
    for step, node in enumerate(order):
        for operand in operands[node]:
            if operand != NO_NODE:
                last_use[operand] = step

    instructions = np.empty(3 * len(order), np.uint32)

    def write(count: int, code: int | np.int64, operand: int) -> int:
        instructions[count] = code + (operand << CODE_BITS)
        return count + 1

    free_rows = np.empty(len(order), np.int32)
    count = free = 0
    rows = spare_from
    running = NO_NODE
    for step, node in enumerate(order):
        code = np.int64(codes[node])
        first, second = operands[node, 0], operands[node, 1]
        if running == second and running != first and second != NO_NODE:
            first, second = second, first
            code += SWAPPED
        if running != first:
            count = write(count, LOAD + FIGURE * (codes[first] == GIVEN_FIGURE), places[first])
        if second == NO_NODE:
            count = write(count, code, max(places[node], 0))
        else:
            count = write(count, code + FIGURE * (codes[second] == GIVEN_FIGURE), places[second])
        running = first if code == ADD_TO else node

        for operand in (first, second):
            if operand != NO_NODE and codes[operand] >= 0 and last_use[operand] == step and places[operand] >= 0:
                free_rows[free] = places[operand]
                free += 1
                places[operand] = -1
        if code == ADD_TO:
            continue
        following = operands[order[step + 1]]
        if last_use[node] > step + 1 or following[0] == following[1]:
            if free:
                free -= 1
                places[node] = free_rows[free]
            else:
                places[node] = rows
                rows += 1
            count = write(count, STORE, places[node])
    return instructions[:count].copy(), rows
