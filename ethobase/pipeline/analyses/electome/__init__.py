"""Electome networks: trained on a frozen cohort or ingested, and every session scored by them.

Other analyses build on the scores, wherever they came from. While planning,
`source = source_of(scope.other(name))` gives:

- `.scores(session)`, a task to list as upstream, or None. `upstream_scores(job)` then gives each
  session's `.windows`, `.network(1)` and `.split`, or its `.reason`;
- `.model`, None for ingested scores: its `.regions` and `.spectra` settings, and the `.upstream`
  and `.reads` with which a task can call `job_archive(job)` for the weights;
- `.series(session)`, the `SeriesTasks` of the windows that were scored.
"""

from __future__ import annotations

from collections.abc import Iterator

from ethobase.catalog.owners import owner_columns
from ethobase.errors import InputError, suggest
from ethobase.filters import require_columns
from ethobase.ids import fold
from ethobase.pipeline.analyses.electome.evaluation import ElectomeNetworks, ElectomePerformance
from ethobase.pipeline.analyses.electome.model_reader import MODEL_READER
from ethobase.pipeline.analyses.electome.parameters import PRESETS, ElectomeParameters
from ethobase.pipeline.analyses.electome.planning import Source, source_of
from ethobase.pipeline.analyses.electome.score_reader import SCORE_READER
from ethobase.pipeline.analyses.electome.scores import StoredScores, WindowScores, upstream_scores
from ethobase.pipeline.analyses.electome.summaries import ElectomeScores, ElectomeUnits
from ethobase.pipeline.analyses.electome.training import ElectomeFit, job_archive
from ethobase.pipeline.analyses.electome.views import VIEWS
from ethobase.pipeline.analysis import Analysis, register
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.studies import ALL
from ethobase.pipeline.tasks import Task
from ethobase.schemas import InvalidTime, Unit

__all__ = [
    "ElectomeFit",
    "Source",
    "StoredScores",
    "WindowScores",
    "job_archive",
    "source_of",
    "upstream_scores",
]


def plan(scope: Scope) -> Iterator[Task]:
    source, settings = source_of(scope), scope.parameters
    scores = {
        (each.subject, each.session): task
        for each in scope.sessions
        if (task := source.scores(each.session))
    }
    model = source.model
    if not (settings.model or settings.scores):
        if not scores:
            return
        yield from source.training_tasks()
    for task in scores.values():
        yield from _of_session(scope, task)
    if model and model.upstream:
        yield Task(ElectomeNetworks, upstream=model.upstream, members=model.upstream[0].members)
    elif model:
        tasks = list(scores.values())
        yield Task(ElectomeNetworks, reads=model.reads, upstream=tasks, members=list(scores))
    if settings.positive and (judged := [each for each in scores if source.is_labelled(each[1])]):
        classes, reads = source.classes([session for _, session in judged])
        yield Task(
            ElectomePerformance,
            settings.pick("sign"),
            facts={"classes": classes},
            reads=reads,
            upstream=[scores[each] for each in judged],
            members=judged,
        )


def _of_session(scope: Scope, scores: Task) -> Iterator[Task]:
    settings, session = scope.parameters, str(scores.session)
    classes = [name for name in (settings.positive, settings.negative) if name]
    conditions, reads = scope.condition_inputs(session, settings.conditions)
    named = classes[:1] if settings.onsets is None else settings.onsets
    onsets, more = scope.condition_inputs(session, named)
    facts = {"conditions": conditions, "onsets": onsets}
    yield Task(
        ElectomeScores, settings.pick("onset_s"), session, "", facts, reads + more, (), [scores]
    )
    named = (classes or [ALL]) if settings.unit_conditions is None else settings.unit_conditions
    if named and scope.catalog.of_session(session, Unit):
        conditions, reads = scope.condition_inputs(session, sorted(named))
        yield Task(
            ElectomeUnits,
            settings.pick("unit_null", "shuffles", "seed"),
            session,
            facts={"conditions": list(conditions.values())},
            reads=reads + scope.catalog.of_session(session, Unit, InvalidTime),
            upstream=[scores],
        )


def check(scope: Scope) -> None:
    """A misspelt test animal would otherwise be trained on."""
    catalog, own = scope.catalog, ["subject", "session"]
    require_columns(scope.parameters.train_on, [*own, *owner_columns(catalog, own)], "`train_on`")
    for name in scope.parameters.test_subjects or ():
        if fold(name) not in map(fold, catalog.subjects):
            raise InputError(f"there is no test animal {name!r}", suggest(name, catalog.subjects))


register(
    Analysis(
        kind="electome",
        summary="Networks of power, coherence and Granger features in 1 s windows (dCSFA-NMF), "
        "the first of which predicts a behavior, judged on animals that it was not trained on.",
        parameters=ElectomeParameters,
        plan=plan,
        views=VIEWS,
        presets=PRESETS,
        readers=(MODEL_READER, SCORE_READER),
        check=check,
    )
)
