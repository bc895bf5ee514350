import secrets
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from datajoint.errors import AccessError

import ethobase
from ethobase import schemas
from ethobase.errors import EthobaseError
from ethobase.lab import sql
from ethobase.lab.database import active
from ethobase.lab.embedded import EmbeddedServer
from ethobase.lab.settings import POSTGRES_MAJOR
from ethobase.schemas.binding import tables_and_jobs
from tests.labs import use
from tests.upkeep.small_lab import LABELS, assert_same_views, row_counts, views

PASSWORD = secrets.token_hex(8) + "'%\\"


@contextmanager
def postgres_lab():
    """A lab on a PostgreSQL server on loopback, made by an account that is no superuser."""
    with tempfile.TemporaryDirectory() as scratch, socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port, password = probe.getsockname()[1], secrets.token_hex(8)
        probe.close()
        files = EmbeddedServer(Path(scratch), POSTGRES_MAJOR)
        files.create()
        (files._data / "pg_hba.conf").write_text("host all all 127.0.0.1/32 scram-sha-256\n")
        postgres, data = files._program("postgres"), ["-D", str(files._data)]
        setup = (
            f"CREATE ROLE maker LOGIN CREATEROLE PASSWORD '{password}'\n"
            "GRANT CREATE ON DATABASE postgres TO maker\n"
        )
        single = [*postgres, "--single", *data, "postgres"]
        subprocess.run(single, input=setup, text=True, check=True, capture_output=True)
        options = ["-h", "127.0.0.1", "-p", str(port), "-k", "", "-F"]
        with subprocess.Popen([*postgres, *data, *options], stderr=subprocess.DEVNULL) as server:
            try:
                pid_file, deadline = files._data / "postmaster.pid", time.monotonic() + 60
                while not (pid_file.exists() and "ready" in pid_file.read_text()):
                    assert time.monotonic() < deadline and server.poll() is None
                    time.sleep(0.05)
                url = f"postgresql://maker:{password}@127.0.0.1:{port}/postgres"
                with ethobase.init(Path(scratch) / "lab", url) as lab:
                    yield lab
            finally:
                server.send_signal(signal.SIGINT)


@pytest.fixture(scope="module", params=["postgresql", "mysql"])
def shared(request, labs, pristine_inputs):
    """A filled lab on a server, and the name of an account in each role."""
    names = {role: f"{role}_{secrets.token_hex(4)}" for role in ("reader", "member", "admin")}
    with postgres_lab() if request.param == "postgresql" else labs.borrow("mysql") as lab:
        lab.ingest(pristine_inputs, progress=False)
        lab.populate(progress=False)
        try:
            for role, name in names.items():
                lab.grant(name, role, new_password=PASSWORD)
            yield lab, names
        finally:
            for name in names.values() if request.param == "mysql" else ():
                use(lab).query("DROP USER IF EXISTS %s", name)


@pytest.fixture
def acting_as(shared, monkeypatch):
    owner, names = shared

    @contextmanager
    def acting_as(role):
        with monkeypatch.context() as patch:
            patch.setenv("ETHOBASE_USER", names[role])
            patch.setenv("ETHOBASE_PASSWORD", PASSWORD)
            with ethobase.open(owner.folder) as lab:
                yield lab

    return acting_as


def allowed(verb):
    """The tables on which the server accepts a statement that would touch no row."""
    found = set()
    for table in tables_and_jobs():
        name, key = table.full_table_name, sql.quote(table, table.heading.primary_key[0])
        statement = {
            "insert": f"INSERT INTO {name} SELECT * FROM {name}",
            "update": f"UPDATE {name} SET {key} = {key}",
            "delete": f"DELETE FROM {name}",
        }[verb]
        try:
            active().query(f"{statement} WHERE 1 = 0")
            found.add(table.table_name)
        except AccessError:
            pass
    return found


def test_a_reader_sees_everything_and_changes_nothing(shared, acting_as, write, tmp_path):
    wanted, counts = views(shared[0], None), row_counts(shared[0])
    with acting_as("reader") as lab:
        assert_same_views(views(lab, None), wanted)
        assert "rates" in str(lab.status())
        assert "labels.csv" in lab.lineage("firing_rates", session="m1_s1").render("json")
        lab.verify(progress=False)
        lab.backup(tmp_path / "lab.zip", progress=False)
        for attempt in [
            lambda: lab.ingest(write("new.csv", "subject,sex\nm9,F\n"), progress=False),
            lambda: lab.populate(progress=False),
            lambda: lab.delete(subject="m1", yes=True),
            lambda: lab.prune(),
        ]:
            with pytest.raises(EthobaseError, match=r"may not do this.*ethobase grant"):
                attempt()
        assert allowed("insert") == allowed("update") == allowed("delete") == set()
    assert row_counts(shared[0]) == counts


def test_a_member_corrects_an_admin_deletes_and_both_are_logged(shared, acting_as, write):
    owner, names = shared
    with acting_as("member") as lab:
        lab.ingest(write("fixed.csv", LABELS.format(stop=5)), replace=True, progress=False)
        assert lab.populate(progress=False).computed == 1
        with pytest.raises(EthobaseError, match="role admin"):
            lab.prune()
        with pytest.raises(EthobaseError, match="account that made the lab"):
            lab.grant(names["reader"], "admin")
        assert {name for name in allowed("delete") if name[0] != "~"} == {"assignment", "pin"}
        assert not allowed("update") & {"entry", "bout", "change", "account"}
    with acting_as("admin") as lab:
        assert lab.prune().results == 1
        assert lab.delete(subject="m2", yes=True).results == 1
        assert not (allowed("delete") | allowed("update")) & {"change", "account"}
    log = owner.query("changes").tail(3)
    assert list(log["action"]) == ["replace", "prune", "delete"]
    assert list(log["changed_by"]) == [names["member"], names["admin"], names["admin"]]


def test_tables_declared_later_get_the_same_grants(shared, acting_as):
    owner, _ = shared
    use(owner).query(f"DROP TABLE {schemas.Pin.full_table_name}")
    with pytest.raises(EthobaseError, match="has to open it first"), acting_as("member"):
        pass
    ethobase.open(owner.folder).close()
    with acting_as("member"):
        assert "pin" in allowed("insert")


def test_roles_are_replaced_and_taken_away(shared, acting_as, cli):
    owner, names = shared
    assert cli("--lab", owner.folder, "grant", names["admin"], "reader").returncode == 0
    with acting_as("admin"):
        assert allowed("delete") == set()
    owner.grant(names["admin"], "none")
    with pytest.raises(EthobaseError, match="you may read"), acting_as("admin"):
        pass
    for user, password, words in [
        ("nobody_here", None, "no account"),
        ("public", None, "no account"),
        ("a'; --", None, "cannot name an account"),
        (names["reader"], "again", "already"),
        (use(owner).user, None, "your own role"),
    ]:
        with pytest.raises(EthobaseError, match=words):
            owner.grant(user, "admin", new_password=password)
    assert owner.roles() == {names[role]: role for role in ("member", "reader")}


def test_a_lab_in_a_folder_has_no_roles(lab):
    with pytest.raises(EthobaseError, match="on a server"):
        lab.grant("ada", "reader")
