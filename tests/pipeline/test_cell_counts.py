import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ethobase.methods import mixed
from ethobase.methods.cell_counts import winsorise
from tests.pipeline.chambers import DARK_S, STUDY, sheets

CELLS = '[analyses.cfos]\nkind = "cell_counts"\ngroup = "group"\n'


def counts(write, densities):
    """Each section has two sides, of 1 and 3 mm², with the stated density between them."""
    rows = ["subject,section,region,hemisphere,marker,n_cells,area_mm2"]
    for (animal, region), sections in densities.items():
        for section, density in enumerate(sections):
            for side, cells, area in (("left", density + 2, 1), ("right", 3 * density - 2, 3)):
                rows.append(f"{animal},s{section},{region},{side},c-Fos,{cells},{area}")
    return write("counts.csv", "\n".join(rows))


def planted():
    rng = np.random.default_rng(0)
    levels = {name: 400 - days[3] for name, days in DARK_S.items()}
    densities = {(name, "ACC"): rng.poisson(level, 4) for name, level in levels.items()}
    return densities | {(name, "PVN"): rng.poisson(rng.uniform(80, 160), 4) for name in levels}


def test_the_real_counts_of_39_rats_equal_statsmodels(any_lab, data, write):
    import statsmodels.formula.api as smf

    path = data / "histology/cfos_rats.csv"
    any_lab.ingest(path, write("study.toml", 'name = "novelty"\n' + CELLS))
    any_lab.populate()
    animals, contrasts = any_lab.query("cell_densities"), any_lab.query("cell_contrasts")
    assert (animals["subject"].nunique(), contrasts["region"].nunique()) == (39, 23)
    assert animals["n_sections"].sum() == 4532
    assert (animals["reason"].notna() == (animals["n_sections"] < 4)).all()
    assert (contrasts["reason"].notna() == contrasts["p"].isna()).all()
    for region in ("PRL", "ACC", "DCA1"):
        rows = pd.read_csv(path).query(f"BrainRegion == {region!r}")
        rows = rows[rows.groupby("rat_ID")["group"].transform("size") >= 4]
        rows["y"] = np.log(winsorise(rows["counts_per_area"]))
        with warnings.catch_warnings(action="ignore"):
            peer = smf.mixedlm("y ~ group", rows, groups="rat_ID").fit(method="powell")
        ours = contrasts.query("region == @region and reference_group == 'Lesion_Familiar'")
        np.testing.assert_allclose(ours["log_ratio"], peer.fe_params[1:], atol=1e-4)
        np.testing.assert_allclose(ours["p_wald"], peer.pvalues[1:4], atol=1e-3)


def test_densities_are_related_to_the_avoidance_of_observers_alone(lab, write):
    densities = planted()
    related = 'avoidance = "choice"\nsquare_root = true\nregression = ["PVN", "acc"]\n'
    lab.ingest(
        sheets(write), counts(write, densities), write("study.toml", STUDY + CELLS + related)
    )
    lab.populate()
    observers = [name for name in DARK_S if name[0] == "r"]
    avoidance = [np.mean(DARK_S[name][:2]) - DARK_S[name][3] for name in observers]
    found = lab.query("cell_correlations", phase="Testing 2").set_index("region")
    for region in ("ACC", "PVN"):
        peer = stats.pearsonr([densities[n, region].mean() ** 0.5 for n in observers], avoidance)
        assert found.loc[region, ["r", "p"]].tolist() == pytest.approx(list(peer))
    steps = lab.query("cell_regression", phase="Testing 2")
    assert steps["region"].tolist() == ["PVN", "ACC"]
    assert steps["added_r2"][0] == pytest.approx(found.loc["PVN", "r"] ** 2)
    assert steps["total_r2"][1] > 0.9

    lab.ingest(counts(write, densities | {("r1", "PVN"): [5, 6, 7]}), replace=True)
    assert lab.populate().computed == 2
    assert "3 sections" in lab.query("cell_densities", subject="r1", region="PVN")["reason"][0]


def test_a_model_that_does_not_converge_gets_a_stored_reason(lab, write, monkeypatch):
    monkeypatch.setattr(mixed, "_MOST_ITERATIONS", 1)
    monkeypatch.setattr(mixed, "_OPTIMISERS", ("nm",))
    study = write("study.toml", 'name = "cells"\n' + CELLS + "by_hemisphere = true\n")
    lab.ingest(sheets(write)[0], counts(write, planted()), study)
    lab.populate()
    contrasts = lab.query("cell_contrasts", region="ACC")
    assert contrasts["hemisphere"].tolist() == ["left", "right"]
    assert contrasts["reason"].str.contains("did not converge").all()
    assert lab.populate().computed == 0
