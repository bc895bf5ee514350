"""What an NWB file holds, and which of it has been imported.

PyNWB says what each object is, from the core schema and the extensions cached in the file. Its
Python objects are not built: that fails for a whole file over one part that we may not even need.
"""

from __future__ import annotations

import collections
import contextlib
import functools
import posixpath
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ethobase.errors import InputError
from ethobase.ingest.nwb.storage import Node, StoredElsewhere, faults

MAX_OBJECTS = 100_000
MAX_DEPTH = 32
_MAX_LISTED = 200
_CORE_NAMESPACES = ("core", "hdmf-common", "hdmf-experimental")
# They describe the set-up or only hold other objects, so nobody misses them as data.
_NOT_DATA = {
    *("ProcessingModule", "LFP", "FilteredEphys", "BehavioralEpochs", "BehavioralEvents"),
    *("Device", "DeviceModel", "ElectrodeGroup", "OptogeneticStimulusSite", "Skeletons"),
    "Skeleton",
}
_DATA_FOLDERS = ("acquisition", "analysis", "processing", "scratch", "stimulus")


@functools.cache
def _core_catalog() -> Any:
    import pynwb

    return pynwb.get_type_map().namespace_catalog


class Contents:
    def __init__(self, file: Path, root: Node) -> None:
        self.file, self.root = file, root
        self.warnings: list[str] = []
        self._objects: dict[str, tuple[Node, tuple[str, ...]]] = {}
        self._taken: set[str] = set()
        self._left_out: dict[str, str] = {}
        self._n_seen = 0
        self._walk(root, is_in_object=False)

    def find(self, *types: str) -> list[Node]:
        """The objects of these types or of types that extend them, wherever they sit."""
        return [node for node, ancestry in self._objects.values() if set(types) & set(ancestry)]

    def is_a(self, path: str, *types: str) -> bool:
        return path in self._objects and bool(set(types) & set(self._objects[path][1]))

    def is_in(self, node: Node, container_type: str) -> bool:
        return self.is_a(posixpath.dirname(node.path), container_type)

    def take(self, node: Node) -> None:
        """Note that an object, with all that is in it, was imported."""
        self._taken.add(node.path)

    def leave_out(self, path: str, reason: str) -> None:
        self._left_out[path] = reason

    def warn(self, node: Node, message: str) -> None:
        self.warnings.append(f"{node.path}: {message}")

    @contextlib.contextmanager
    def optional(self, node: Node) -> Iterator[None]:
        """Import an object, or leave all of it out with a warning if it has a fault."""
        try:
            with faults(self.file):
                yield
        except InputError as error:
            self.warn(node, f"not imported, because {error.cause}.")
            self.leave_out(node.path, error.cause)
        else:
            self.take(node)

    def not_imported(self) -> list[str]:
        """Each outermost object that nothing was taken from, with its type or the reason."""
        handled = self._taken | set(self._left_out)
        opened = {parent for path in handled for parent in _parents(path)}
        missed = dict(self._left_out)
        for path, (_, ancestry) in self._objects.items():
            is_covered = path in handled or not handled.isdisjoint(_parents(path))
            if not is_covered and path not in opened and _NOT_DATA.isdisjoint(ancestry):
                missed[path] = ancestry[0]
                handled.add(path)
        lines = [f"{path} ({what})" for path, what in sorted(missed.items())]
        rest = len(lines) - _MAX_LISTED
        return lines[:_MAX_LISTED] + ([f"and {rest:,} more"] if rest > 0 else [])

    def _walk(self, group: Node, is_in_object: bool) -> None:
        if group.path.count("/") >= MAX_DEPTH:
            raise InputError(f"its groups are nested more than {MAX_DEPTH} deep", "Flatten them.")
        for name in group.names():
            self._n_seen += 1
            if self._n_seen > MAX_OBJECTS:
                raise InputError(f"it holds more than {MAX_OBJECTS:,} objects", "Split the file.")
            path = posixpath.join(group.path, name)
            if path == "specifications":
                continue
            try:
                member = group[name]
            except StoredElsewhere:
                if not is_in_object:
                    self.leave_out(path, "a link to another file")
                    self.warnings.append(f"{StoredElsewhere(path)}")
                continue
            if not member.is_group and (is_in_object or not path.startswith(_DATA_FOLDERS)):
                continue
            ancestry = self._ancestry(member)
            if ancestry or not member.is_group:
                self._objects[path] = member, ancestry or ("dataset",)
            if member.is_group:
                holds_objects = not ancestry or not _NOT_DATA.isdisjoint(ancestry)
                self._walk(member, is_in_object=not holds_objects)

    def _ancestry(self, node: Node) -> tuple[str, ...]:
        """The node's type, then the types that it extends."""
        own_type, namespace = node.attribute("neurodata_type"), node.attribute("namespace", "core")
        if own_type is None:
            return ()
        catalog = _core_catalog() if namespace in _CORE_NAMESPACES else self._extended_catalog
        try:
            return tuple(catalog.get_hierarchy(namespace, own_type))
        except (KeyError, ValueError):
            return (own_type,)

    @functools.cached_property
    def _extended_catalog(self) -> Any:
        import pynwb

        type_map = pynwb.get_type_map()
        if self.file.is_dir():
            from hdmf_zarr import NWBZarrIO as Backend
        else:
            from pynwb import NWBHDF5IO as Backend
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that the file has another version of the core schema
            try:
                Backend.load_namespaces(type_map, file=self.root.stored)
            except Exception as error:  # PyNWB raises bare exceptions for faulty schemas
                self.warnings.append(f"PyNWB cannot load the extensions of this file: {error}")
        return type_map.namespace_catalog


def _parents(path: str) -> list[str]:
    names = path.split("/")
    return ["/".join(names[:depth]) for depth in range(1, len(names))]


def distinct_names(nodes: list[Node]) -> dict[str, str]:
    """For each node's path: its name, or its whole path if another node has that name too."""
    folded = collections.Counter(node.name.casefold() for node in nodes)
    return {n.path: n.name if folded[n.name.casefold()] == 1 else n.path for n in nodes}
