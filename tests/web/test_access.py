import socket
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import pytest

from ethobase.errors import InputError
from ethobase.web.access import Access, access_for
from ethobase.web.server import make_app
from tests.web.serving import serving

pytestmark = pytest.mark.xdist_group("web")
TOKEN = "a-token-for-this-test"


def test_only_known_host_headers_are_answered(client):
    for host in ("localhost", "LOCALHOST:9000", "127.0.0.1:8750", "[::1]:8750"):
        assert client.get("/views", headers={"Host": host}).status_code == 200
    for host in (
        "lab.example",
        "localhost.lab.example",
        "127.0.0.1@lab.example",
        "localhost:x",
        "",
    ):
        response = client.get("/views", headers={"Host": host})
        assert response.status_code == 403 and "spectra" not in response.text


def test_pages_are_read_only_and_allow_no_script(client):
    assert {client.open("/", method=each).status_code for each in ("POST", "PUT", "DELETE")} == {
        405
    }
    assert "default-src 'none'" in client.get("/views").headers["Content-Security-Policy"]


def test_a_server_that_others_can_reach_always_has_a_token():
    assert [access_for(host).token for host in ("127.0.0.1", "::1", "localhost")] == [None] * 3
    shared = [access_for("0.0.0.0"), access_for("::"), access_for("127.0.0.1", names=["Lab.test"])]
    assert len({each.token for each in shared} - {None}) == 3
    assert shared[0].knows(socket.gethostname()) and not shared[0].knows("lab.test")
    assert shared[2].knows("lab.test:443")
    with pytest.raises(InputError, match="too short"):
        access_for("0.0.0.0", "secret")


def test_the_token_opens_pages_and_leaves_the_address(small_lab):
    client = make_app(small_lab, Access(token=TOKEN)).test_client()
    for link in ("/", "/view/subjects.csv", "/preview/spectra", "/?token=wröng", "/?token="):
        response = client.get(link)
        assert response.status_code == 401 and "m1" not in response.text
    assert client.get("/views", headers={"Authorization": f"Bearer {TOKEN}"}).status_code == 200
    response = client.get(f"/subject?id=m1&token={TOKEN}")
    assert response.location == "/subject?id=m1" and "HttpOnly" in response.headers["Set-Cookie"]
    assert client.get(response.location).status_code == 200


def test_the_command_serves_several_readers_at_once_on_loopback(small_lab, cli):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with serving(small_lab, ETHOBASE_TOKEN=TOKEN) as address:
        root, _, token = address.partition("?token=")
        assert root.startswith("http://127.0.0.1:") and token == TOKEN

        def get(path):
            request = urllib.request.Request(
                root + path, headers={"Authorization": f"Bearer {TOKEN}"}
            )
            with direct.open(request) as response:
                return response.read()

        paths = ["", "view/units.csv", "session?id=m1_s1"]
        with ThreadPoolExecutor(6) as pool:
            assert list(pool.map(get, paths * 2)) == [get(path) for path in paths] * 2
        with pytest.raises(urllib.error.HTTPError, match="401"):
            direct.open(root)
        second = cli("--lab", small_lab.folder, "serve", "--port", root.split(":")[2].strip("/"))
        assert second.returncode == 1 and "--port" in second.stderr
