import json
import zipfile

import pandas as pd
import pytest

import ethobase
from ethobase import schemas
from ethobase.errors import EthobaseError
from ethobase.lab import settings, sql
from ethobase.pipeline import opening
from ethobase.upkeep import layout, migrations
from ethobase.upkeep.layout import Name
from tests.labs import empty, use
from tests.upkeep.make_format_archive import FOLDER, answers
from tests.upkeep.small_lab import assert_same_views, views


def test_each_format_has_its_step_and_its_archive():
    formats = list(range(1, settings.FORMAT + 1))
    assert [1, *(step.number for step in migrations.MIGRATIONS)] == formats
    assert sorted(int(path.stem) for path in FOLDER.glob("*.zip")) == formats


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.zip")), ids=lambda path: path.stem)
def test_archives_of_every_format_give_the_answers_they_gave(any_lab, path, monkeypatch):
    ethobase.restore(path, any_lab.folder, progress=False).close()
    wanted, got = json.loads(path.with_suffix(".json").read_text()), answers(any_lab)
    assert {"channels", "spectra", "touch", "electome_scores", "mediation"} <= wanted.keys()
    for view, columns in wanted.items():  # later versions may add columns
        assert {name: got[view][name] for name in columns} == columns, view
    from_rows = any_lab.query("coherence", by="sex")
    monkeypatch.setattr("ethobase.query.animal_means.MIN_TASKS", 1)
    pd.testing.assert_frame_equal(any_lab.query("coherence", by="sex"), from_rows, rtol=1e-9)


def rename(database, old, new):
    if old in [column.name for column in layout.own_columns()[Name.of(schemas.Bout)]]:
        database.query(f"ALTER TABLE {schemas.Bout.full_table_name} RENAME COLUMN {old} TO {new}")


def test_an_interrupted_migration_resumes_and_its_backup_restores(any_lab, fill, monkeypatch):
    """The lab is turned into an older one, whose column `behavior` was called `act`."""
    lab, stops = fill(any_lab), [KeyboardInterrupt]
    wanted, today = views(lab), settings.FORMAT

    def apply(database):
        rename(database, "act", "behavior")
        if stops:
            raise stops.pop()

    def convert(table, row):
        return {"behavior" if name == "act" else name: value for name, value in row.items()}

    steps = [
        migrations.Migration(today + 1, "change nothing", lambda database: None),
        migrations.Migration(today + 2, "rename a column", apply, convert),
    ]
    rename(use(lab), "behavior", "act")
    try:
        with monkeypatch.context() as patch:
            patch.setattr(migrations, "MIGRATIONS", steps)
            for module in (settings, opening):
                patch.setattr(module, "FORMAT", today + 2)
            with pytest.raises(KeyboardInterrupt):
                ethobase.migrate(lab.folder, progress=False)
            with pytest.raises(EthobaseError, match=f"format {today + 1}.*ethobase migrate"):
                ethobase.open(lab.folder)
            report = ethobase.migrate(lab.folder, progress=False)
            assert report.steps == [f"{today + 2}: rename a column"]
            assert list((lab.folder / "backups").iterdir()) == [report.backup]
            assert b'"act"' in zipfile.ZipFile(report.backup).read("manifest.json")
            assert ethobase.migrate(lab.folder, progress=False).steps == []
            assert_same_views(views(lab), wanted)
            empty(lab)
            ethobase.restore(report.backup, lab.folder, progress=False).close()
            assert_same_views(views(lab), wanted)
            report.backup.unlink()
        with pytest.raises(EthobaseError, match="newer than this Ethobase"):
            ethobase.open(lab.folder)
    finally:
        settings.change_settings(lab.folder, {}, format=today)
        rename(use(lab), "act", "behavior")
        sql.update(schemas.LabState, {"format": today})
