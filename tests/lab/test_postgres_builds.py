import os
from pathlib import Path

import pytest

import ethobase
from ethobase.lab import postgres_builds
from ethobase.lab.postgres_builds import programs_folder
from tests.processes import postmaster


@pytest.fixture
def only_bundled(monkeypatch, tmp_path):
    """The folder of the build from pip, with the machine's own hidden."""
    folders = os.environ["PATH"].split(os.pathsep)
    without = [each for each in folders if not Path(each, "postgres").exists()]
    monkeypatch.setenv("PATH", os.pathsep.join(without))
    monkeypatch.setattr(postgres_builds, "_DEBIAN", tmp_path / "debian")
    return programs_folder(16)


def install(folder, script):
    folder.mkdir(parents=True)
    for name in ("postgres", "initdb"):
        (folder / name).write_text(script)
        (folder / name).chmod(0o755)
    return folder


@pytest.mark.parametrize(
    "script",
    [
        "#!/bin/sh\necho 'postgres (PostgreSQL) 15.16 (Debian 15.16-0+deb12u1)'",
        "#!/bin/sh\necho 'postgres (PostgreSQL) 160.1'",
        "#!/bin/sh\necho 'error while loading shared libraries' >&2; exit 127",
        "not a program",
    ],
)
def test_another_version_or_a_broken_build_is_passed_over(
    only_bundled, tmp_path, monkeypatch, script
):
    monkeypatch.setenv("PATH", str(install(tmp_path / "bin", script)), prepend=os.pathsep)
    assert programs_folder(16) == only_bundled
    script = "#!/bin/sh\necho 'postgres (PostgreSQL) 16.4 (Debian 16.4-1)'"
    debian = install(tmp_path / "debian/16/bin", script)
    assert programs_folder(16) == debian


@pytest.mark.parametrize("is_made_by_own", [True, False])
def test_a_lab_moves_between_builds(only_bundled, tmp_path, monkeypatch, is_made_by_own):
    own = os.environ.get("ETHOBASE_TEST_POSTGRESQL") or pytest.skip("needs a PostgreSQL 16")
    builds = [(only_bundled, os.environ["PATH"]), (Path(own), f"{own}:{os.environ['PATH']}")]
    (maker, maker_path), (opener, opener_path) = builds[::-1] if is_made_by_own else builds
    (tmp_path / "animals.csv").write_text("subject,sex\nsouris é,F\n")

    monkeypatch.setenv("PATH", maker_path)
    with ethobase.init(tmp_path / "lab") as lab:
        assert Path(postmaster(lab.folder).cmdline()[0]).parent.samefile(maker)
        lab.ingest(tmp_path / "animals.csv")
        before = lab.query("subjects")
    monkeypatch.setenv("PATH", opener_path)
    with ethobase.open(tmp_path / "lab") as lab:
        assert Path(postmaster(lab.folder).cmdline()[0]).parent.samefile(opener)
        assert len(before) == 1 and lab.query("subjects").equals(before)
        lab.delete(subject=before["subject"][0], yes=True)
        assert lab.query("subjects").empty
