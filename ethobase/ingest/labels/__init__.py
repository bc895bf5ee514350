"""Readers of behavior labels, pose, zones and video clocks."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

from ethobase.ingest.labels import (
    bento,
    boris_export,
    boris_project,
    bouts,
    clock,
    deeplabcut,
    ethovision,
    samples,
    zones,
)
from ethobase.ingest.options import Options
from ethobase.ingest.records import Context, Reader, Reading

_Test = Callable[[Path, Options], bool]
_TOOLS = (boris_export, ethovision, deeplabcut, bento, clock)


def _plain_style(path: Path, options: Options) -> str | None:
    """Plain sheets are loosely defined, so they give way to every format that is not."""
    style = "bouts" if bouts.recognises(path, options) else samples.style_of(path, options)
    return None if not style or any(tool.recognises(path, options) for tool in _TOOLS) else style


def _is_plain(*styles: str) -> _Test:
    return lambda path, options: _plain_style(path, options) in styles


def _read_plain(path: Path, context: Context) -> Reading:
    if bouts.recognises(path, context.options) or not samples.style_of(path, context.options):
        return bouts.read(path, context)
    return samples.read(path, context, "sheet")


def _is_boris(path: Path, options: Options) -> bool:
    return boris_project.recognises(path, options) or boris_export.recognises(path, options)


def _read_boris(path: Path, context: Context) -> Reading:
    is_project = boris_project.recognises(path, context.options)
    return (boris_project if is_project else boris_export).read(path, context)


READERS = [
    Reader("clock", "a video's clock", 50, clock.recognises, clock.read, clock.TEMPLATE),
    Reader(
        "labels", "behavior labels", 60, _is_plain("bouts", "sheet"), _read_plain, bouts.TEMPLATE
    ),
    Reader("boris", "a BORIS export or project", 60, _is_boris, _read_boris),
    Reader(
        "classifier",
        "labels for each frame, from SimBA or another classifier",
        60,
        _is_plain("classifier"),
        partial(samples.read, style="classifier"),
    ),
    Reader(
        "solomon",
        "a Solomon Coder export",
        60,
        _is_plain("Solomon"),
        partial(samples.read, style="Solomon"),
    ),
    Reader("bento", "a Bento annotation", 60, bento.recognises, bento.read),
    Reader("ethovision", "an EthoVision track", 60, ethovision.recognises, ethovision.read),
    Reader("deeplabcut", "pose from DeepLabCut", 60, deeplabcut.recognises, deeplabcut.read),
    Reader("zones", "named zones", 70, zones.recognises, zones.read, zones.TEMPLATE),
]
