"""A lineage as a drawing: results on the left, then what they read, and files on the right."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

from ethobase.query.lineage import Lineage
from ethobase.query.lineage_formats import result_name
from ethobase.web.markup import counted

WIDTH, HEIGHT = 196, 40
_COLUMN_STEP, _ROW_STEP = 246, 50
_MAX_ALIKE = 8  # more nodes of one table or kind are drawn as one
_MAX_LETTERS = 29


@dataclass
class Box:
    kind: str  # result, input or file
    title: str
    detail: str
    anchor: str
    x: float = 0
    y: float = 0

    @property
    def lines(self) -> list[str]:
        return [_shortened(text) for text in (self.title, self.detail)]


@dataclass(frozen=True)
class Graph:
    boxes: list[Box]
    paths: list[str]
    width: float
    height: float


def layout(lineage: Lineage) -> Graph:
    alike: dict[tuple[str, str], dict[str, Box]] = defaultdict(dict)
    parents: dict[str, list[str]] = defaultdict(list)
    for row in lineage.results:
        scope = result_name(row).removeprefix(row["table"]).strip()
        alike["result", row["table"]][row["id"]] = Box("result", row["table"], scope, row["id"])
        parents[row["id"]] = [*row["upstream"], *row["inputs"]]
    for row in lineage.inputs:
        box = Box("input", row["table"], row["what"], "inputs")
        alike["input", row["table"]][row["id"]] = box
        parents[row["id"]] = row["sources"]
    for row in lineage.sources:
        box = Box("file", row["name"], f"sha256 {row['sha256'][:16]}", "files")
        alike["file", row["kind"]][row["id"]] = box

    boxes: dict[str, Box] = {}
    drawn_as: dict[str, str] = {}
    for (kind, name), members in alike.items():
        if len(members) > _MAX_ALIKE:
            key = f"{kind} {name}"
            boxes[key] = Box(kind, name, counted(len(members), kind), f"{kind}s")
            drawn_as |= dict.fromkeys(members, key)
        else:
            boxes |= members
    pairs = ((drawn_as.get(a, a), drawn_as.get(b, b)) for a in parents for b in parents[a])
    edges = sorted({(a, b) for a, b in pairs if a != b and b in boxes})
    _place(boxes, edges)
    return Graph(
        list(boxes.values()),
        [_curve(boxes[child], boxes[parent]) for child, parent in edges],
        max((box.x for box in boxes.values()), default=0) + WIDTH + 2,
        max((box.y for box in boxes.values()), default=0) + HEIGHT + 2,
    )


def _place(boxes: dict[str, Box], edges: list[tuple[str, str]]) -> None:
    depth = {key: 0 for key, box in boxes.items() if box.kind == "result"}
    for _ in range(len(depth)):
        for child, parent in edges:
            if parent in depth:
                depth[parent] = min(max(depth[parent], depth[child] + 1), len(depth))
    n_result_columns = max(depth.values(), default=-1) + 1
    columns: dict[int, list[str]] = defaultdict(list)
    for key, box in boxes.items():
        columns[depth.get(key, n_result_columns + (box.kind == "file"))].append(key)
    # Records start below the results that lines would otherwise pass behind.
    below = max((len(columns[each]) for each in range(1, n_result_columns)), default=0)
    for index, (column, keys) in enumerate(sorted(columns.items())):
        # Beside what it feeds, so that few lines cross.
        fed = {key: [boxes[a].y for a, b in edges if b == key] or [0] for key in keys}
        for row, key in enumerate(sorted(keys, key=lambda key: sum(fed[key]) / len(fed[key]))):
            boxes[key].x = 1 + index * _COLUMN_STEP
            boxes[key].y = 1 + (row + below * (column >= n_result_columns)) * _ROW_STEP


def _curve(child: Box, parent: Box) -> str:
    x0, y0, x1, y1 = parent.x, parent.y + HEIGHT / 2, child.x + WIDTH, child.y + HEIGHT / 2
    turned = x1 + _COLUMN_STEP - WIDTH
    return f"M{x1},{y1} C{x1 + 25},{y1} {turned - 25},{y0} {turned},{y0} H{x0}"


def _shortened(text: str) -> str:
    half = _MAX_LETTERS // 2
    return text if len(text) <= _MAX_LETTERS else f"{text[:half]}…{text[-half:]}"
