import matplotlib
import numpy as np
import pytest

from ethobase.errors import InputError
from ethobase.web.figures.base import all_figures
from tests.web.small_lab import ANIMALS, ARTIFACT_S, ATTACK, MARKUP

pytestmark = [
    pytest.mark.xdist_group("web"),
    pytest.mark.filterwarnings("ignore::ethobase.IncompleteResults"),
]


def spans(collection):
    return [(path.get_extents().x0, path.get_extents().x1) for path in collection.get_paths()]


def test_the_mean_is_that_of_query_with_each_animal_behind_it(small_lab):
    chosen = {"region": "PrL", "condition": "attack"}
    (axes,) = small_lab.figure("spectra", **chosen).axes
    *animals, mean = axes.lines
    assert len(animals) == len(ANIMALS)
    wanted = small_lab.query("spectra", by="region", **chosen)
    np.testing.assert_allclose(mean.get_xydata(), wanted[["frequency_hz", "power_mean"]])
    assert mean.get_xdata()[mean.get_ydata().argmax()] == 8


def test_comparing_by_sex_never_mixes_conditions(small_lab):
    drawn = small_lab.figure("firing_rates", by="sex", region="PrL")
    assert any("condition all" in note for note in drawn.notes)
    points = [
        list(each.get_offsets()[:, 1].compressed()) for each in drawn.axes[0].collections[::2]
    ]
    assert [sorted(each) for each in points] == [
        pytest.approx([2, 4], abs=0.2),
        pytest.approx([1, 3], abs=0.2),
    ]


def test_raw_lfp_has_artifacts_and_labels_on_one_axis(small_lab):
    labels, traces = small_lab.figure("raw_lfp", session="m2_s1", time_s="5..25").axes
    assert labels.get_xlim() == traces.get_xlim() == pytest.approx((5, 25))
    assert spans(labels.collections[0]) == [ATTACK]
    marked = [[a <= ARTIFACT_S < b for a, b in spans(each)] for each in traces.collections]
    assert marked == [[True], [True], [], [], []]
    times, heights = traces.lines[0].get_data()
    assert times[heights.argmax()] == pytest.approx(ARTIFACT_S, abs=0.01)


def test_implants_show_the_site_that_missed(small_lab):
    missed, on_target = small_lab.figure("implants").axes[0].collections[:2]
    assert missed.get_offsets().tolist() == [[-3, 5]] and len(on_target.get_offsets()) == 3


def test_formats_and_names_that_stay_text(small_lab, cli, tmp_path):
    for ending, start in (("svg", b"<?xml"), ("pdf", b"%PDF"), ("png", b"\x89PNG")):
        output = tmp_path / f"figure.{ending}"
        done = cli("--lab", small_lab.folder, "figure", "firing_rates", "--output", output)
        assert done.returncode == 0 and output.read_bytes().startswith(start)
    drawing = (tmp_path / "figure.svg").read_text()
    assert MARKUP[-12:].replace(">", "&gt;") in drawing and "<img" not in drawing
    assert matplotlib.rcParams["text.parse_math"]
    assert cli("figure", "spectra", "--output", "a.jpg").returncode == 2
    assert [line.split()[0] for line in cli("figure").stdout.splitlines()] == list(all_figures())


@pytest.mark.parametrize(
    ("name", "where", "message"),
    [
        ("spectrum", [], "Did you mean 'spectra'"),
        ("spectra", ["regoin=PrL"], "Did you mean 'region'"),
        ("spectra", ["region=CA1"], "nothing to draw"),
        ("spectra", ["condition=<i>rare"], "no row has a number"),
        ("raw_lfp", ["session=m1_lost"], "file is missing"),
        ("raw_lfp", ["time_s=100..110"], "runs from 0 to 30 s"),
        ("raw_lfp", ["time_s=0..4000"], "more than 600 s"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(small_lab, name, where, message):
    with pytest.raises(InputError, match=message):
        small_lab.figure(name, where)


def test_every_figure_of_an_empty_lab_says_so(lab):
    for name in all_figures():
        with pytest.raises(InputError, match="nothing to draw"):
            lab.figure(name)
