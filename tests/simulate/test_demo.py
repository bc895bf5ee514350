import pytest

from ethobase.simulate.demo import findings
from ethobase.simulate.studies import STUDIES

pytestmark = pytest.mark.xdist_group("demo")


@pytest.mark.parametrize("study", STUDIES)
def test_every_planted_effect_is_recovered(demo_lab, study):
    found = findings(demo_lab, [study])
    assert len(found) >= 5
    assert found["recovered"].all(), found[~found["recovered"]].to_string()


def test_the_demo_leaves_nothing_to_do(demo_lab):
    report = demo_lab.populate(progress=False)
    assert (report.computed, report.failed) == (0, {})
    assert report.up_to_date > 0
