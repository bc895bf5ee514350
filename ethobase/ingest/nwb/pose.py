"""Tracked body parts, from ndx-pose."""

from __future__ import annotations

import collections
import posixpath
from collections.abc import Iterator
from typing import Any

import numpy as np

from ethobase.errors import InputError
from ethobase.ingest import vocabulary
from ethobase.ingest.nwb.contents import Contents
from ethobase.ingest.nwb.deferred import defer
from ethobase.ingest.nwb.storage import Node
from ethobase.ingest.nwb.timing import Times
from ethobase.ingest.records import Record
from ethobase.schemas.behavior import Pose


def read_pose(contents: Contents, session: str) -> Iterator[Record]:
    """One record for each tracker. Where it has several containers, each is an individual."""
    parts = collections.defaultdict(list)
    for node in contents.find("PoseEstimationSeries"):
        parts[posixpath.dirname(node.path)].append(node)
    by_tracker: dict[str, dict[str, list[dict[str, Any]]]] = collections.defaultdict(dict)
    for path, nodes in parts.items():
        container = contents.root[path]
        with contents.optional(container):
            tracker = vocabulary.known(container.value("source_software")) or "nwb"
            rows = [_row(contents, node) for node in nodes]
            is_taken = container.name in by_tracker[tracker]
            by_tracker[tracker][path if is_taken else container.name] = rows
    for tracker, individuals in by_tracker.items():
        rows = [
            {"individual": individual if len(individuals) > 1 else None, **row}
            for individual, own in individuals.items()
            for row in own
        ]
        yield Record({Pose: rows}, session=session, name=tracker)


def _row(contents: Contents, node: Node) -> dict[str, Any]:
    track = _track(node)
    if node["data"].stored.shape[1] > 2:
        contents.leave_out(f"{node.path}/data", "its third coordinate")
    return {
        "body_part": node.name,
        "length_unit": node["data"].attribute("unit", "pixels"),
        "clock": "session",
        "track": defer(contents, node, track, _track),
    }


def _track(node: Node) -> np.ndarray:
    """(frame, 4): time, x, y and confidence, which is 1 where the file gives none."""
    data, stated = node["data"], node.get("confidence")
    if data.stored.ndim != 2 or data.stored.shape[1] < 2:
        raise InputError(f"{node.name} has the shape {data.stored.shape}, not (frame, 2)")
    points = data.read()[:, :2].astype(float)
    points = points * float(data.attribute("conversion", 1.0)) + float(data.attribute("offset", 0))
    confidence = stated.read().astype(float).ravel() if stated else np.ones(len(points))
    if len(confidence) != len(points):
        raise InputError(f"{node.name} has {len(points)} frames but {len(confidence)} confidences")
    return np.column_stack([Times(node, len(points)).read(0, len(points)), points, confidence])
