"""The electrodes table, and the places that NWB files name."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import re
from collections.abc import Callable
from typing import Any

from ethobase.errors import InputError
from ethobase.ingest import vocabulary
from ethobase.ingest.nwb.columns import Columns
from ethobase.ingest.nwb.contents import Contents
from ethobase.ingest.nwb.storage import Node, faults

REGION_COLUMNS = ("location", "brain_region", "brain_area", "region", "area", "structure")
LAYER_COLUMNS = ("layer", "cortical_layer")
_BAD_COLUMNS = ("bad", "is_bad", "bad_channel", "is_bad_channel", "bad_electrode")
_GOOD_COLUMNS = ("good", "is_good", "good_channel", "valid", "valid_data")
_STATUS_COLUMNS = ("status", "quality", "channel_quality", "channel_labels")
_BAD_STATUSES = {"bad", "dead", "noise", "noisy", "broken", "out"}
_KEY_AND_VALUE = re.compile(r"\s*([\w ]+):(.*)", re.DOTALL)


@dataclasses.dataclass(frozen=True)
class Place:
    region: str | None = None
    hemisphere: str | None = None
    layer: str | None = None

    def filled_from(self, other: Place) -> Place:
        return Place(
            self.region or other.region,
            self.hemisphere or other.hemisphere,
            self.layer or other.layer,
        )


@dataclasses.dataclass(frozen=True)
class Electrode:
    channel: int
    probe: str
    place: Place
    is_bad: bool


def parse_place(location: object) -> Place:
    """A plain name, "left BLA", `brain_region: ALM; hemisphere: left`, or that as JSON."""
    fields = _fields(vocabulary.known(location) or "")
    name = next((fields[key] for key in REGION_COLUMNS if key in fields), None)
    region, side = vocabulary.region_and_hemisphere(name)
    layer = next((fields[key] for key in LAYER_COLUMNS if key in fields), None)
    return Place(region, _side(fields.get("hemisphere")) or side, vocabulary.known(layer))


def places(table: Columns) -> list[Place]:
    """The place of each row. Columns for the side and the layer overrule the location's text."""
    found = [
        Place(None, _side(side), vocabulary.known(layer))
        for side, layer in zip(table.first("hemisphere"), table.first(*LAYER_COLUMNS), strict=True)
    ]
    for name in filter(None, map(table.named, REGION_COLUMNS)):
        stated = map(parse_place, table.cells(name))
        found = [place.filled_from(more) for place, more in zip(found, stated, strict=True)]
    return found


def _fields(location: str) -> dict[str, Any]:
    pairs: list[tuple[str, Any]] = []
    if location.startswith("{"):
        with contextlib.suppress(ValueError):
            pairs = list(json.loads(location).items())
    else:
        matches = map(_KEY_AND_VALUE.fullmatch, location.split(";"))
        pairs = [(match[1], match[2]) for match in matches if match]
    fields = {key.strip().casefold().replace(" ", "_"): value for key, value in pairs}
    return fields if not fields.keys().isdisjoint(REGION_COLUMNS) else {"location": location}


def _side(value: object) -> str | None:
    try:
        return vocabulary.hemisphere(value)
    except ValueError:  # such as "bilateral" or "midline": no one side
        return None


class Electrodes:
    """Resolves the `electrodes` of series and units, reading each table once."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        self._tables: dict[str, list[Electrode]] = {}

    def of(self, region: Node) -> list[Electrode]:
        """The electrodes that a `DynamicTableRegion` lists by their rows."""
        reference = region.attribute("table")
        if reference is None:
            raise InputError(
                "it points at its electrodes as a draft of NWB 2 did, which PyNWB cannot read",
                "Write it again with a current MatNWB or PyNWB.",
            )
        table = self._table(region.follow(reference))
        rows = [int(row) for row in region.read().ravel()]
        if wrong := [row for row in rows if not 0 <= row < len(table)]:
            cause = f"it points at row {wrong[0]} of an electrodes table of {len(table)} rows"
            raise InputError(cause)
        return [table[row] for row in rows]

    def by_id(self) -> dict[int, Electrode]:
        node = self._contents.root.get("general/extracellular_ephys/electrodes")
        return {each.channel: each for each in self._table(node)} if node else {}

    def _table(self, node: Node) -> list[Electrode]:
        if node.path not in self._tables:
            with faults(self._contents.file, node.path):
                table = Columns(node)
                probes = [str(name or "") for name in table.first("group", "group_name")]
                self._tables[node.path] = list(
                    map(Electrode, table.ids, probes, places(table), self._bad(table))
                )
            self._contents.take(node)
        return self._tables[node.path]

    def _bad(self, table: Columns) -> list[bool]:
        def is_bad_status(value: object) -> bool:
            return str(value).strip().casefold() in _BAD_STATUSES

        tests: dict[str, Callable[[object], bool]] = {
            **dict.fromkeys(_BAD_COLUMNS, lambda value: vocabulary.yes_no(value) is True),
            **dict.fromkeys(_GOOD_COLUMNS, lambda value: vocabulary.yes_no(value) is False),
            **dict.fromkeys(_STATUS_COLUMNS, is_bad_status),
        }
        bad = [False] * len(table)
        for name in table.names:
            if test := tests.get(name.casefold()):
                try:
                    bad = [a or test(b) for a, b in zip(bad, table.cells(name), strict=True)]
                except ValueError as error:
                    self._contents.warn(table.node, f"column {name} marks no channel: {error}.")
        return bad
