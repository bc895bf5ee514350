import shutil

import pytest

from tests.upkeep.small_lab import write_inputs


@pytest.fixture(scope="session")
def pristine_inputs(tmp_path_factory):
    return write_inputs(tmp_path_factory.mktemp("inputs"))


@pytest.fixture
def inputs(pristine_inputs, tmp_path):
    return shutil.copytree(pristine_inputs, tmp_path / "inputs")


@pytest.fixture
def fill(inputs):
    def fill(lab):
        lab.ingest(inputs, progress=False)
        lab.populate(progress=False)
        return lab

    return fill
