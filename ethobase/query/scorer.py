"""A lab's streaming scorer, for the computer that runs an experiment."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ethobase.errors import InputError, NotAnalysable, suggest
from ethobase.pipeline.analyses.closed_loop.encoders import FastEncoders, stored_encoder
from ethobase.pipeline.plan import Plan, finished

if TYPE_CHECKING:
    from ethobase.methods.closed_loop import StreamingScorer


def streaming_scorer(
    plan: Plan, analysis: str | None, rate_hz: float, regions: Sequence[str | None] | None
) -> StreamingScorer:
    from ethobase.methods.closed_loop import StreamingScorer

    named = plan.named([analysis] if analysis else [])
    scopes = [scope for scope in named if scope.analysis.kind == "closed_loop"]
    if len(scopes) != 1:
        names = [f"{scope.study.name}.{scope.name}" for scope in scopes]
        fix = suggest("", names) if names else 'Add one with kind = "closed_loop" to a study.'
        raise InputError(f"there are {len(scopes)} closed-loop analyses to choose from", fix)
    (scope,) = scopes
    reasons = finished(task for task in scope.tasks if task.table is FastEncoders)
    if not reasons:
        raise InputError(
            f"the encoder of {scope.name!r} is not up to date", "Run `ethobase populate`."
        )
    ((task_id, reason),) = reasons.items()
    if reason:
        raise NotAnalysable(f"{scope.name} has no encoder: {reason}")
    encoder, settings = stored_encoder(task_id)[0], scope.parameters
    regions = regions and [plan.catalog.region(name) for name in regions]
    return StreamingScorer(encoder, rate_hz, regions, settings.step_s, settings.train_s)
