import json
import os
import subprocess
from pathlib import Path

import pytest

from ethobase.runtime import collect_less_often

collect_less_often()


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


@pytest.fixture(scope="session")
def labs():
    """`with labs.borrow(backend) as lab` gives an empty lab, for a fixture of any scope."""
    from tests.labs import LabPool

    pool = LabPool()
    yield pool
    pool.close()


@pytest.fixture
def lab(labs):
    with labs.borrow() as lab:
        yield lab


@pytest.fixture(params=["postgresql", "mysql"])
def any_lab(request, labs):
    with labs.borrow(request.param) as lab:
        yield lab


@pytest.fixture
def write(tmp_path):
    """Writes a text file in the test's folder, and returns its path."""

    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        return path

    return write


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process, and returns what a subprocess would."""
    from ethobase.cli import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(each) for each in arguments])
        return subprocess.CompletedProcess(arguments, stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def demo_lab(labs):
    """The populated demo, which tests must leave as it is. ETHOBASE_TEST_DEMO names a ready one."""
    import ethobase
    from ethobase.simulate.demo import run_demo

    if folder := os.environ.get("ETHOBASE_TEST_DEMO"):
        with ethobase.open(folder) as lab:
            yield lab
        return
    with labs.borrow() as lab:
        run_demo(lab, workers=2, progress=False)
        yield lab
