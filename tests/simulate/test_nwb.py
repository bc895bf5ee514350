import numpy as np
import pynwb

from ethobase.simulate.nwb import write_nwb


def test_files_are_valid_marked_as_simulated_and_the_same_each_time(tmp_path):
    session = {
        "lfp": np.arange(20.0).reshape(10, 2),
        "regions": ["PrL", "BLA"],
        "units": [{"spike_times": [1, 2], "region": "VTA", "observed": [[0, 3]], "layer": "5"}],
        "bouts": [("attack", 1, 2, "m1", "m2")],
        "trials": {"start_s": [0], "stop_s": [1], "cue": ["tone"]},
        "invalid_times": [[2, 3]],
    }
    first, second = (write_nwb(tmp_path / name, **session) for name in ("a.nwb", "b.nwb"))
    assert first.read_bytes() == second.read_bytes()
    assert pynwb.validate(path=str(first)) == []
    with pynwb.NWBHDF5IO(first) as io:
        nwb = io.read()
        assert "Simulated" in nwb.session_description
        volts = nwb.processing["ecephys"]["LFP"]["lfp"].get_data_in_units()
        np.testing.assert_allclose(volts * 1e6, session["lfp"], rtol=1e-6)
        assert list(nwb.units["electrodes"][0]["location"]) == ["VTA"]
