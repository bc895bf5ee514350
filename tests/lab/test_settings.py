import pytest

import ethobase
from ethobase.errors import EthobaseError, InputError
from ethobase.lab import credentials, sql
from ethobase.lab.settings import find_lab, read_settings
from ethobase.schemas import LabState
from ethobase.toml_files import read_toml
from tests.labs import drop, mysql_url, use
from tests.processes import free_port

MINIMAL = 'format = 1\nid = "x"\n'


def test_a_lab_is_found_by_argument_then_environment_then_upward(write, tmp_path, monkeypatch):
    first, second, third = (write(f"{name}/ethobase.toml", MINIMAL).parent for name in "abc")
    monkeypatch.chdir(write("c/deep/er/file", "").parent)
    monkeypatch.delenv("ETHOBASE_LAB", raising=False)
    assert find_lab() == third
    monkeypatch.setenv("ETHOBASE_LAB", str(second))
    assert (find_lab(), find_lab(first)) == (second, first)
    with pytest.raises(EthobaseError, match="ethobase init"):
        find_lab(third / "deep")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("main_hz = 60", "Did you mean 'mains_hz'"),
        ("mains_hz = 55", "50 or 60"),
        ('timezone = "Berlin"', "Europe/Berlin"),
        ('[store]\nlocaton = "x"', "Did you mean 'location'"),
        ("mains_hz = ", "line 3"),
    ],
)
def test_a_wrong_setting_is_named(write, line, message):
    with pytest.raises(InputError, match=message):
        read_settings(write("ethobase.toml", MINIMAL + line + "\n").parent)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_toml_reads_alike_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "a.toml").write_bytes(f'name = "é"{newline}n = 1{newline}'.encode(encoding))
    assert read_toml(tmp_path / "a.toml") == {"name": "é", "n": 1}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('a = 1\nname = "é"'.encode("cp1252"), "line 2: not UTF-8"),
        (b"a = " + b"[" * 20 + b"]" * 20, "nests deeper"),
        (b"a = " + b"[" * 5000 + b"]" * 5000, "nests deeper"),
        (b"#" * 1_000_001, "limit of 1 MB"),
    ],
    ids=["code page", "deep", "very deep", "large"],
)
def test_toml_past_a_limit_is_refused(tmp_path, content, message):
    (tmp_path / "a.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_toml(tmp_path / "a.toml")


@pytest.mark.parametrize("password", ["plain", "a@b", "a/b#c?d", "a:b"])
def test_a_password_is_split_from_any_url(password):
    found = credentials.split_password(f"mysql://ann:{password}@127.0.0.1:3307/lab")
    assert found == ("mysql://ann@127.0.0.1:3307/lab", password)


def test_the_password_comes_from_the_environment_or_a_private_file(tmp_path, monkeypatch):
    url = "postgresql://ann@127.0.0.1/db?prefix=mice"
    credentials.keep_password(tmp_path, "from file")
    address = credentials.server_address(url, tmp_path)
    assert (address.password, address.database, address.prefix) == ("from file", "db", "mice")
    assert "from file" not in repr(address)
    (tmp_path / ".password").chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        credentials.server_address(url, tmp_path)
    monkeypatch.setenv("ETHOBASE_PASSWORD", "from environment")
    assert credentials.server_address(url, tmp_path).password == "from environment"


@pytest.mark.parametrize(
    "url",
    ["mysql://u:hush@127.0.0.1:{}/lab", "postgresql://u:hush@127.0.0.1:{}/db", "x://u:hush@h"],
)
def test_a_failed_init_shows_no_password_and_leaves_nothing(cli, tmp_path, url):
    done = cli("init", tmp_path / "lab", "--server", url.format(free_port()))
    assert done.returncode == 1
    assert "hush" not in done.stdout + done.stderr
    assert not (tmp_path / "lab").exists()


def test_a_second_folder_joins_a_lab_on_a_server(tmp_path, write, monkeypatch):
    url = mysql_url()
    lab = ethobase.init(tmp_path / "first", url)
    try:
        assert credentials.split_password(url)[1] not in (lab.folder / "ethobase.toml").read_text()
        lab.ingest(write("animals.csv", "subject,sex\nm1,F\n"))
        with ethobase.init(tmp_path / "second", url) as second:
            assert list(second.query("subjects")["subject"]) == ["m1"]
            assert use(second).settings.store.location == str(tmp_path / "first/store")
        with monkeypatch.context() as patch, pytest.raises(InputError, match="store is not there"):
            patch.setenv("ETHOBASE_STORE", str(tmp_path))
            ethobase.open(tmp_path / "second")
        use(lab)
        sql.update(LabState, {"format": 99})
        with pytest.raises(InputError, match="format 99"):
            ethobase.open(tmp_path / "second")
    finally:
        drop(lab)


def test_init_never_takes_over_what_is_there(lab, write, tmp_path):
    with pytest.raises(EthobaseError, match="a lab already"):
        ethobase.init(lab.folder)
    precious = write("mine/store/data.txt", "keep")
    with pytest.raises(InputError, match="'store'"):
        ethobase.init(tmp_path / "mine")
    with pytest.raises(InputError, match="must be empty"):
        ethobase.init(tmp_path / "new", store=precious.parent)
    assert precious.read_text() == "keep"
    assert not (tmp_path / "new").exists()
