"""Figures and methods of the demo's analyses, against the numbers that `query` gives."""

import pytest

from ethobase.pipeline.analyses.electome.parameters import ElectomeParameters
from ethobase.pipeline.analysis import BUILT_IN, all_analyses
from ethobase.web import methods_text
from ethobase.web.figures.base import all_figures

pytestmark = pytest.mark.xdist_group("demo")


def intervals(axes):
    """The low end, estimate and high end of each row of a forest plot."""
    bars = [each.get_segments()[0][:, 0] for each in axes.collections]
    points = [each.get_xdata()[0] for each in axes.lines if each.get_marker() == "o"]
    return [[low, point, high] for (low, high), point in zip(bars, points, strict=True)]


def stated(rows, effect):
    return rows[[f"{effect}_low", effect, f"{effect}_high"]].to_numpy().tolist()


def test_every_kind_of_analysis_has_a_figure():
    drawn = {each.view for each in all_figures().values()}
    views = {kind: {view.name for view in all_analyses()[kind].views} for kind in BUILT_IN}
    assert [kind for kind in BUILT_IN if not views[kind] & drawn] == []


def test_mediation_leads_with_the_estimate_by_animal(demo_lab):
    paths, forest, _, outcomes = demo_lab.figure("mediation").axes
    rows = [demo_lab.query("mediation", inference=name) for name in ("by_animal", "pooled")]
    wanted = [stated(row, effect)[0] for row in rows for effect in ("acme", "ade", "total")]
    assert intervals(forest) == wanted
    assert paths.get_title() == f"By animal, {rows[0]['n_subjects'].item()} animals"
    assert len(outcomes.collections[0].get_offsets()) == rows[0]["n_subjects"].item()
    assert "pooled" in demo_lab.figure("mediation", inference="pooled").axes[0].get_title()


def test_rivals_stand_below_the_mediator(demo_lab):
    lead = stated(demo_lab.query("mediation", inference="by_animal"), "acme")
    panels = demo_lab.figure("mediation_rivals").axes
    for axes, role in zip(panels, ("alone", "covariate"), strict=True):
        rows = demo_lab.query("mediation_rivals", inference="by_animal", role=role)
        assert intervals(axes) == lead + stated(rows, "acme")


def test_sites_without_a_sheet_of_targets_take_their_channels(demo_lab):
    names = [each.get_text() for each in demo_lab.figure("implants").axes[-1].get_yticklabels()]
    verified = demo_lab.query("channels", placement="on_target,missed")
    assert names == sorted(set(verified["target_region"]))


def test_methods_give_every_parameter_that_a_result_was_computed_with(demo_lab):
    with demo_lab._reading() as plan:
        for scope in plan.scopes.values():
            rows = methods_text.of_analysis(plan, scope).parameters.rows
            shown = {(row[0].text, value) for row in rows for value in row[1].text.split("; ")}
            settable = {name for each in all_analyses().values() for name in fields(each)}
            used = {
                (name, methods_text._value(value))
                for task in plan.tasks(scope)
                for name, value in task.parameters.items()
                if name in settable
            }
            assert used <= shown, scope.name
            assert all(row[-1].text for row in rows), scope.name
            own = [row[0].text for row in rows if len(row) == 3 or not row[2].text]
            assert set(own) <= set(fields(scope.analysis)), scope.name


def fields(analysis):
    return analysis.parameters.model_fields


def test_methods_leave_out_the_training_of_a_model_that_was_ingested():
    ingested = ElectomeParameters(model="published")
    assert not methods_text._applies(ingested, "n_networks")
    assert methods_text._applies(ingested, "shuffles")
