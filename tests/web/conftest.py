import pytest

from ethobase.web.server import make_app
from tests.web.small_lab import fill


@pytest.fixture(scope="package")
def small_lab(labs, tmp_path_factory):
    with labs.borrow() as lab:
        fill(lab, tmp_path_factory.mktemp("small_lab"))
        yield lab


@pytest.fixture(scope="package")
def client(small_lab):
    return make_app(small_lab).test_client()
