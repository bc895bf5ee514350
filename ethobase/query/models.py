"""Getting a model out of a lab."""

from __future__ import annotations

from ethobase.errors import InputError
from ethobase.lab import sql
from ethobase.pipeline.analyses.electome import ElectomeFit, source_of
from ethobase.pipeline.analyses.electome.imported import IngestedModel
from ethobase.pipeline.plan import Plan, finished


def model_file(plan: Plan, analysis: str) -> bytes:
    """The `.npz` file of the model that an electome analysis scores with now."""
    scopes = [scope for scope in plan.named([analysis]) if scope.analysis.kind == "electome"]
    if len(scopes) > 1:
        names = ", ".join(f"{scope.study.name}.{scope.name}" for scope in scopes)
        raise InputError(f"{analysis!r} could be any of: {names}", "Name one of them.")
    model = source_of(scopes[0]).model if scopes else None
    if model is None:
        raise InputError(f"the analysis {analysis!r} has no model", 'Name one of kind "electome".')
    if model.reads:
        return sql.fetch(IngestedModel, entry_id=model.reads[0].id)[0]["archive"].load().tobytes()
    (fit,), done = model.upstream, finished(model.upstream)
    if fit.id not in done:
        raise InputError("its model is outdated or not trained yet", "Run `ethobase populate`.")
    if done[fit.id]:
        raise InputError(f"no model could be trained: {done[fit.id]}")
    return sql.fetch(ElectomeFit.Model, task_id=fit.id)[0]["archive"].load().tobytes()
