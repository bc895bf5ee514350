"""The Docker files without an engine: linted, and their commands run here against MariaDB."""

import os
import re
import secrets
import shutil
import signal
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pymysql
import pytest
import yaml

import ethobase
from tests.labs import mysql_url
from tests.processes import free_port, is_listening, wait_until
from tests.sessions import small_session

ROOT = Path(__file__).parents[2]
DOCKER = ROOT / "docker"
TOOLS = Path(sys.executable).parent
COMPOSE = yaml.safe_load((DOCKER / "compose.yaml").read_text())
SERVICES = COMPOSE["services"]


@pytest.mark.parametrize(
    "linter",
    [
        ["hadolint", "Dockerfile"],
        ["check-jsonschema", "--builtin-schema", "vendor.compose-spec", "compose.yaml"],
    ],
    ids=lambda linter: linter[0],
)
def test_the_files_pass_their_linter(linter):
    done = subprocess.run([TOOLS / linter[0], *linter[1:]], cwd=DOCKER, capture_output=True)
    assert done.returncode == 0, done.stdout.decode()


def test_the_image_gets_only_what_it_copies_and_that_builds(tmp_path):
    copies = re.findall(r"^COPY (.+) (\S+)$", (DOCKER / "Dockerfile").read_text(), re.MULTILINE)
    sources = {source: target for names, target in copies for source in names.split()}
    rules = (ROOT / ".dockerignore").read_text().splitlines()
    assert "*" in rules
    assert {rule[1:] for rule in rules if rule.startswith("!")} == set(sources)
    for source in (name for name, target in sources.items() if target.startswith("/src")):
        if (ROOT / source).is_dir():
            shutil.copytree(ROOT / source, tmp_path / source, ignore=lambda *_: ["__pycache__"])
        else:
            shutil.copy(ROOT / source, tmp_path)
    subprocess.run([TOOLS / "hatchling", "build", "-t", "wheel"], cwd=tmp_path, check=True)
    assert list(tmp_path.glob("dist/ethobase-*.whl"))


@pytest.mark.parametrize("name", SERVICES)
def test_no_secret_has_a_default_and_no_port_is_beyond_loopback(name):
    service = SERVICES[name]
    hidden = [v for key, v in service["environment"].items() if re.search("PASSWORD|TOKEN", key)]
    assert hidden and all(re.fullmatch(r"\$\{\w+:\?.*\}", value) for value in hidden)
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    assert "restart" not in service or "healthcheck" in service


def test_every_named_volume_is_declared():
    mounts = [mount for service in SERVICES.values() for mount in service["volumes"]]
    named = (re.match(r"(?:\$\{\w+:-)?(\w+)\}?:/", mount) for mount in mounts)
    assert {match[1] for match in named if match} == set(COMPOSE["volumes"])


class Stack:
    """Runs the services' own commands, with the containers' folders and addresses moved here."""

    def __init__(self, folder, server, name):
        self.port, self.password = free_port(), secrets.token_hex(12)
        self.variables = {
            "ETHOBASE_PASSWORD": self.password,
            "ETHOBASE_TOKEN": secrets.token_hex(12),
            "MYSQL_ROOT_PASSWORD": "unused",
            "TZ": "Europe/Berlin",
            "PAUSE_S": "0.1",
        }
        self.folder = folder
        self.moves = {
            "ethobase@database:3306/lab": f"{name}@{server.hostname}:{server.port}/{name}",
            "-h 127.0.0.1 -P 3306": f"-h {server.hostname} -P {server.port}",
            "0.0.0.0": "127.0.0.1",
            "8750": str(self.port),
            "/store": str(folder / "store"),
            "/data": str(folder / "data"),
        }
        self.local = {
            "PATH": f"{DOCKER / 'bin'}:{TOOLS}:{os.environ['PATH']}",
            "HOME": str(folder),
            "ETHOBASE_LAB": str(folder / "lab"),
            "MYSQL_USER": name,
        }
        for volume in ("lab", "store", "data"):
            (folder / volume).mkdir()

    def _filled(self, text):
        for inside, here in self.moves.items():
            text = text.replace(inside, here)
        text = re.sub(r"\$\{(\w+):-(.*?)\}", lambda m: self.variables.get(m[1], m[2]), text)
        return re.sub(r"\$\{(\w+):\?.*?\}", lambda m: self.variables[m[1]], text).replace("$$", "$")

    def _popen(self, service, command, changes):
        stated = {key: self._filled(v) for key, v in SERVICES[service]["environment"].items()}
        return subprocess.Popen(
            [self._filled(part) for part in command],
            env=stated | self.local | changes,
            cwd=self.folder / "lab",
            start_new_session=True,
        )

    @contextmanager
    def running(self, service):
        process = self._popen(service, SERVICES[service]["command"], {})
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()

    def is_healthy(self, service, **changes):
        form, *command = SERVICES[service]["healthcheck"]["test"]
        shell = ["sh", "-c"] if form == "CMD-SHELL" else []
        return self._popen(service, shell + command, changes).wait(120) == 0


@pytest.fixture
def stack(tmp_path):
    """With the account that MySQL's image would make, holding only the rights of grants.sql."""
    server = urlsplit(mysql_url())
    name = server.path[1:]
    stack = Stack(tmp_path, server, name)
    grants = (DOCKER / "grants.sql").read_text()
    grants = grants.replace("'ethobase'", f"'{name}'").replace("`lab", f"`{name}")
    login = {"user": server.username, "password": server.password}
    with closing(pymysql.connect(host=server.hostname, port=server.port, **login)) as connection:
        query = connection.cursor()
        query.execute("CREATE USER %s IDENTIFIED BY %s", (name, stack.password))
        try:
            for statement in grants.split(";")[:-1]:
                query.execute(statement)
            yield stack
        finally:
            query.execute("DROP USER IF EXISTS %s, %s", (name, f"{name}_reader"))
            query.execute("SET FOREIGN_KEY_CHECKS = 0")
            query.execute("SHOW DATABASES LIKE %s", (f"{name}\\_%",))
            for (schema,) in query.fetchall():
                query.execute(f"DROP DATABASE `{schema}`")


def test_the_services_make_a_lab_populate_it_and_show_it(stack, monkeypatch):
    assert stack.is_healthy("database")
    assert not stack.is_healthy("database", MYSQL_PASSWORD="wrong")
    for _ in range(2):  # it runs at every start
        with stack.running("setup") as setup:
            assert setup.wait(120) == 0
    settings = (stack.folder / "lab/ethobase.toml").read_text()
    assert "Europe/Berlin" in settings and stack.password not in settings

    monkeypatch.setenv("ETHOBASE_PASSWORD", stack.password)
    with ethobase.open(stack.folder / "lab") as lab:
        with stack.running("worker") as worker, stack.running("pages") as pages:
            lab.ingest(small_session(stack.folder / "data"))
            assert list(lab.query("sources")["root"]) == ["data"]
            wait_until(lambda: worker.poll() is not None or lab.status().is_up_to_date)
            assert worker.poll() is None and len(lab.query("coherence"))

            wait_until(lambda: pages.poll() is not None or is_listening(stack.port))
            assert stack.is_healthy("pages")
            assert not stack.is_healthy("pages", ETHOBASE_TOKEN="wrong")
        assert not stack.is_healthy("pages")
        assert stack.is_healthy("worker")
        assert not stack.is_healthy("worker", ETHOBASE_PASSWORD="wrong")

        reader = f"{stack.local['MYSQL_USER']}_reader"
        lab.grant(reader, "reader", new_password=secrets.token_hex(12))
        assert lab.roles() == {reader: "reader"}
