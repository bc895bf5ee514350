import numpy as np
import pytest

from ethobase.api import IncompleteResults
from ethobase.errors import EthobaseError
from ethobase.lab import sql
from ethobase.methods import spike_field_coherence
from ethobase.schemas import Task
from ethobase.simulate.nwb import write_nwb

pytestmark = pytest.mark.filterwarnings("ignore::ethobase.api.IncompleteResults")

WHOLE_TRIALS = """
name = "textbook"
[analyses.coupling]
span_s = [0, 1]
window_s = 1
min_hz = 1
max_hz = 100
filter_hz = "none"
relations = ["spike_field", "field_field"]
"""
SMALL = """
name = "small"
[conditions]
a = { trials = { side = "a" } }
b = { trials = { side = "b" } }
[analyses.coupling]
align = "go"
span_s = [-0.1, 0.2]
max_hz = 50
resamples = 20
"""


def small_session(path, **changes):
    """Twelve trials, two regions of two sites, and a unit on channels 0 and 2."""
    rng = np.random.default_rng(0)
    starts = 1.0 + 2 * np.arange(12)
    trials = {"start_s": starts, "stop_s": starts + 2, "go": starts + 1, "side": list("aab") * 4}
    options = {
        "lfp": rng.standard_normal((13_000, 4)) * 30,
        "rate_hz": 500,
        "regions": ["A", "A", "B", "B"],
        "units": [{"spike_times": np.sort(rng.uniform(0, 26, 900)), "channel": c} for c in (0, 2)],
        "trials": trials | changes.pop("trials", {}),
    }
    return write_nwb(path, **options | changes)


@pytest.fixture
def run(lab, tmp_path, write):
    def run(keys="", study=SMALL, **changes):
        files = small_session(tmp_path / "s.nwb", **changes), write("study.toml", study + keys)
        lab.ingest(*files, replace=True, progress=False)
        lab.populate(progress=False)

    return run


def test_textbook_recordings_give_the_expected_coherence(any_lab, data, expected, write):
    views = {"spike_field": "spike_field", "two_site_trials": "field_field"}
    files = [data / "recordings" / f"{name}.nwb" for name in views]
    any_lab.ingest(files, write("study.toml", WHOLE_TRIALS))
    any_lab.populate()
    for name, view in views.items():
        rows = any_lab.query(view).set_index("frequency_hz")
        assert len(rows) == 100 and set(rows["n_trials"]) == {100}
        for hz, value in expected[f"recordings/{name}.nwb"]["squared_coherence"].items():
            assert rows.loc[float(hz), "coherence"] == pytest.approx(value, rel=1e-3)
    assert any_lab.query("spike_field").set_index("frequency_hz")["coherence"].idxmax() == 45


def test_times_relative_to_the_trial_are_refused_until_the_study_says_so(lab, data, write):
    study = 'name = "licks"\n[analyses.choices]\nresponse = "cue_start_time"\n'
    lab.ingest(data / "nwb/dandi_000006/sub-anm369962_ses-20170316.nwb")
    for text in (study, 'name = "c"\n[analyses.coupling]\nalign = "cue_start_time"'):
        with pytest.raises(EthobaseError, match=r"outside their own trials.*relative = true"):
            lab.ingest(write("study.toml", text))
    lab.ingest(write("study.toml", study + "relative = true"))
    lab.populate()
    (row,) = lab.query("trial_performance").itertuples()
    assert row.reaction_time_s == pytest.approx(lab.query("trials")["cue_start_time"].mean())


def test_a_session_on_the_wrong_clock_that_arrives_later_gets_the_reason(lab, write, tmp_path):
    lab.ingest(write("study.toml", SMALL))
    lab.ingest(small_session(tmp_path / "s.nwb", trials={"go": np.full(12, 0.5)}))
    lab.populate()
    with pytest.warns(IncompleteResults, match="could not be analysed"):
        assert lab.query("spike_field").empty
    assert lab.query("coupling_trials")["reason"].str.contains("outside their own trials").all()
    lab.ingest(write("study.toml", SMALL + 'relative = ["go"]'), replace=True)
    lab.populate()
    assert set(lab.query("coupling_trials", condition="all")["n_used"]) == {12}


def test_trials_that_cannot_be_read_are_left_out_and_counted(lab, run):
    go = 2.0 + 2 * np.arange(12)
    go[1] = np.nan
    times = np.arange(12_050) / 500
    times = times[(times < 9.9) | (times >= 10.5)]
    lfp = np.random.default_rng(1).standard_normal((len(times), 4))
    lfp[np.searchsorted(times, 18), 3] = np.nan
    run(lfp=lfp, timestamps=times, trials={"go": go}, invalid_times=[[14.1, 14.3]])
    (row,) = lab.query("coupling_trials", condition="all", relation="direction").itertuples()
    assert (row.n_selected, row.n_no_event, row.n_not_recorded, row.n_invalid) == (12, 1, 2, 1)
    assert (row.n_used, row.n_with_artifact) == (8, 1)
    assert lab.single_trials("m1_s1").trial.values.tolist() == [0, 2, 3, 5, 7, 8, 9, 10]


@pytest.mark.parametrize(
    ("keys", "pairs"),
    [
        ("", {(0, 1), (0, 2), (0, 3), (1, 0), (1, 1), (1, 3)}),
        ("within_region = false", {(0, 2), (0, 3), (1, 0), (1, 1)}),
        ('reference = "bipolar"', {(0, 2), (1, 0)}),
        ('reference = 2\nregions = "A"', {(0, 1)}),
    ],
)
def test_a_unit_is_never_paired_with_its_own_electrode(lab, run, keys, pairs):
    run(keys + '\nrelations = "spike_field"')
    rows = lab.query("coupling_pairs")
    assert set(zip(rows["source_id"], rows["target_channel"], strict=True)) == pairs


def test_site_pairs_are_matched_alike_for_coherence_and_direction_or_all(lab, run):
    def pairs(relation):
        rows = lab.query("coupling_pairs", relation=relation, source="A", target="B")
        return set(zip(rows["source_id"], rows["target_channel"], strict=True))

    run()
    assert pairs("field_field") == pairs("direction")
    assert pairs("field_field") in ({(0, 2), (1, 3)}, {(0, 3), (1, 2)})
    run('site_pairs = "all"')
    assert len(pairs("direction")) == 4
    assert set(lab.query("field_field", region_a="A", region_b="A")["n_pairs"]) == {1}


def test_stored_values_equal_the_plain_method_on_the_files_own_samples(lab, run):
    rng = np.random.default_rng(2)
    lfp, counts = rng.standard_normal((13_000, 2)), rng.random(13_000) < 0.02
    units = [{"spike_times": np.flatnonzero(counts) / 500, "channel": 0, "observed": [[0, 21]]}]
    run('window_s = 0.2\nfilter_hz = "none"', lfp=lfp, regions=["A", "B"], units=units)
    samples = 1000 + 1000 * np.array([0, 1, 3, 4, 6, 7, 9])[:, None] + np.arange(100)
    plain = spike_field_coherence(counts[samples], lfp[samples, 1], 500)
    rows = lab.query("spike_field", condition="a", time_s=0.1)
    np.testing.assert_allclose(rows["coherence"], plain.coherence[2:11], atol=1e-5)
    np.testing.assert_allclose(rows["ppc"], plain.ppc[2:11], atol=1e-5)


def test_the_files_of_two_probes_are_related_at_a_common_rate(lab, write, tmp_path):
    for probe, rate_hz, delay_s in [("A", 1000, 0), ("B", 2500, 0.01)]:
        t = np.arange(26 * rate_hz) / rate_hz - delay_s
        lfp = np.sin(2 * np.pi * 20 * t + 3 * np.sin(t)) + np.random.default_rng(rate_hz).random(
            len(t)
        )
        options = {"lfp": lfp[:, None], "rate_hz": rate_hz, "regions": [probe], "probe": probe}
        path = tmp_path / f"{probe}.nwb"
        small_session(path, units=(), **options) if probe == "A" else write_nwb(path, **options)
    lab.ingest(tmp_path, write("study.toml", SMALL))
    lab.populate()
    rows = lab.query("field_field", condition="all").groupby("frequency_hz")["coherence"].mean()
    assert rows[20] > 0.95 and rows[50] < 0.3


def test_labels_align_trials_or_stand_in_for_them(lab, write, tmp_path):
    licks = [("lick", at, at + 0.1) for at in (2.2, 2.6, 6.1, 11.5)]
    small_session(tmp_path / "1.nwb", bouts=licks)
    lfp = np.random.default_rng(0).standard_normal((13_000, 2))
    write_nwb(tmp_path / "2.nwb", session_id="s2", lfp=lfp, rate_hz=500, bouts=licks)
    study = 'name = "l"\n[analyses.coupling]\nalign = { label = "lick" }\nrelations = "field_field"'
    lab.ingest(tmp_path, write("study.toml", study))
    lab.populate()
    rows = lab.query("coupling_trials")
    assert rows[["n_selected", "n_used"]].to_numpy().tolist() == [[12, 3], [4, 4]]


def test_pooled_coherence_is_contrasted_only_with_equal_trials(lab, run):
    keys = 'relations = "field_field"\ncontrasts.side.compare = ["a", "b"]\n'
    run(keys)
    assert set(lab.query("coupling_contrasts")["measure"]) == {"trial_coherence", "ppc"}
    run(keys + "equal_trials = true")
    assert "coherence" in set(lab.query("coupling_tests")["measure"])
    counts = lab.query("coupling_trials")[["condition", "n_used", "n_surplus"]]
    assert counts.to_numpy().tolist() == [["a", 4, 4], ["all", 12, 0], ["b", 4, 0]]


@pytest.mark.parametrize(
    ("keys", "changes", "reason"),
    [
        ("", {"lfp": np.zeros((13_000, 4))}, "every channel is flat"),
        ("", {"lfp_start_s": 100}, r"every trial was left out \(not recorded throughout: 12\)"),
        ("reference = 9", {}, "reference channel 9 is missing"),
        ('table = "probes"', {}, "no trial table 'probes'"),
        ('order = 40\nrelations = "direction"', {}, "too short for order 40"),
        ('within_region = false\nregions = "A"', {}, "to be paired with"),
        ('conditions = ["a"]', {"trials": {"side": ["c"] * 12}}, "no trial matches"),
    ],
)
def test_what_cannot_be_analysed_gets_its_reason(lab, run, keys, changes, reason):
    run(keys, **changes)
    reasons = lab.query("coupling_trials")["reason"]
    assert len(reasons) and reasons.str.contains(reason).all()
    assert lab.query("spike_field").empty and lab.query("directed_coherence").empty


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('align = "go"', 'align = "goo"', "unknown trial column 'goo'. Did you mean 'go'"),
        ('align = "go"', 'align = "side"', "does not hold one time for each trial"),
        ("{ side = ", "{ sied = ", "unknown trial column 'sied'. Did you mean 'side'"),
        ("max_hz = 50", "window_s = 0.5", "does not fit"),
        ("max_hz = 50", "tapers = 5", "4 tapers at most"),
        ("max_hz = 50", "step_s = 0.001\nstep_hz = 1", "more than 4,000"),
        ("max_hz = 50", 'max_hz = 30\ncontrasts.c.compare = ["a", "b"]', "band 'gamma' holds none"),
        ("max_hz = 50", 'contrasts.c.compare = ["a", "bb"]', "unknown condition 'bb'"),
    ],
)
def test_mistakes_in_the_study_file_are_refused(run, old, new, message):
    with pytest.raises(EthobaseError, match=message):
        run(study=SMALL.replace(old, new))


def test_a_change_recomputes_only_what_depends_on_it(lab, run, write):
    keys = 'contrasts.side.compare = ["a", "b"]\noutcomes = ["a", "b"]\ndecode.side = ["a", "b"]\n'
    run(keys)
    assert "needs 8" in lab.query("decoding")["reason"][0]

    def recomputed(name, text):
        lab.ingest(write(name, text), replace=True)
        before = {row["task_id"] for row in sql.fetch(Task, "task_id")}
        lab.populate()
        new = [row for row in sql.fetch(Task) if row["task_id"] not in before]
        return sorted(f"{row['stage']} {row['part']}".strip() for row in new)

    def changed(more):
        return recomputed("study.toml", SMALL + keys + more)

    assert changed("order = 6") == ["CouplingTests direction", "TrialCoupling direction"]
    assert changed("order = 6\ndecode_repeats = 50") == ["TrialDecoding spike_field"]
    assert changed("order = 6\ndecode_repeats = 50\nselective_in.late.span_s = [0.2, 0.4]") == [
        "CouplingTests spike_field",
        "SelectiveCells",
        "TrialCoupling spike_field",
    ]
    assert recomputed("bouts.csv", "session,behavior,start_s,stop_s\nm1_s1,groom,1,2\n") == []
    moved = recomputed("map.csv", "subject,channel,region\nm1,1,C\n")
    assert len(moved) == 7 and not any(name.startswith(("Cleaning", "Selective")) for name in moved)
    assert "C" in set(lab.query("spike_field")["field_region"])
