"""A graph as lines of arithmetic, for a person to read."""

import collections
from collections.abc import Mapping, Sequence

from framework._compiler.graph import Graph
from framework._compiler.operations import OPERATIONS

_LONGEST_INLINE = 48


def listing(graph: Graph, results: Sequence[tuple[str, int]], names: Mapping[int, str]) -> list[str]:
    """Return lines that work some nodes out, and then each as the words beside it say, such as `"account = {}"`."""
    needed = graph.behind((node for _, node in results), lambda node: node not in names)
    uses = collections.Counter(each for node in needed if node not in names for each in graph.operands(node))
    uses.update(node for _, node in results)
    lines: list[str] = []
    written: dict[int, str] = {}
    for node in needed:
        operation = graph[node][0]
        if node in names or operation is None:
            written[node] = names.get(node) or (f"input{node}" if graph.varies[node] else f"{graph.values[node]:.10g}")
            continue
        operands = [written[each] for each in graph.operands(node)]
        form = OPERATIONS[operation].written if operation in OPERATIONS else getattr(operation, "written", None)
        form = form or f"{operation.__name__.strip('_')}({', '.join(['{}'] * len(operands))})"
        is_call = form.endswith(")") or form == "{}, {}"
        text = form.format(*(map(_bare, operands) if is_call else operands))
        if form != "{}, {}" and (uses[node] > 1 or len(text) > _LONGEST_INLINE):
            written[node] = f"x{len(lines) + 1}"
            lines.append(f"{written[node]} = {text}")
        else:
            written[node] = text if is_call else f"({text})"
    return [*lines, *(words.replace("{}", _bare(written[node])) for words, node in results)]


def _bare(text: str) -> str:
    """Return a result without the brackets that make it an operand."""
    depth = 0
    for place, letter in enumerate(text):
        depth += (letter == "(") - (letter == ")")
        if depth == 0:
            return text[1:-1] if 0 < place == len(text) - 1 else text
    return text
