import json
import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of real files that are too large, or not ours, to keep in the project."""
    folder = os.environ.get("ETHOBASE_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set ETHOBASE_TEST_DATA to the folder of real test files")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def expected(data):
    return json.loads((data / "expected.json").read_text())
