"""Joining a lab on a PostgreSQL server that asks for a password."""

import ethobase
from ethobase.lab.settings import read_settings
from tests.upkeep.test_roles import postgres_lab


def test_a_folder_joins_with_a_password_from_any_place(cli, write, tmp_path, monkeypatch):
    with postgres_lab() as first:
        first.ingest(write("animals.csv", "subject,sex\nm1,F\n"))
        url = read_settings(first.folder).database.server
        kept = first.folder / ".password"
        password = kept.read_text().strip()

        monkeypatch.setenv("ETHOBASE_PASSWORD", "not the password")
        refused = cli("init", tmp_path / "second", "--server", url)
        assert refused.returncode == 1 and "password authentication failed" in refused.stderr
        assert "not the password" not in refused.stderr
        assert not (tmp_path / "second").exists()

        monkeypatch.setenv("ETHOBASE_PASSWORD", password)
        joined = cli("init", tmp_path / "second", "--server", url)
        assert joined.returncode == 0 and "It joins the lab" in joined.stderr
        written = [path.read_text() for path in (tmp_path / "second").iterdir()]
        assert written and not any(password in text for text in [*written, joined.stderr])

        monkeypatch.delenv("ETHOBASE_PASSWORD")
        assert cli("--lab", tmp_path / "second", "status").returncode == 1
        monkeypatch.setenv("ETHOBASE_PASSWORD_FILE", str(kept))
        with ethobase.open(tmp_path / "second") as second:
            second.ingest(write("more.csv", "subject,sex\nm2,M\n"))
        assert list(first.query("subjects")["subject"]) == ["m1", "m2"]
