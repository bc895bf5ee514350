"""Ethobase as users get it: installed from a wheel or a git URL, and run away from the checkout."""

import json
import os
import pwd
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path

import pytest

pytestmark = pytest.mark.xdist_group("install")

ROOT = Path(__file__).parents[1]
KERNEL = """
import json, numpy as np
from ethobase.methods.mediation_kernel import mean_normal_cdf as kernel
value = kernel(np.zeros((1, 1)), np.ones(1), np.ones((1, 1)), np.ones(1)).item()
print(json.dumps([value, len(kernel.stats.cache_hits), kernel.stats.cache_path]))
"""
NORMAL_CDF_OF_ONE = pytest.approx(0.8413447, abs=1e-6)


def run(*command, cwd, home=None):
    environment = {"PATH": os.environ["PATH"], "HOME": str(home or cwd)}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def install(requirement, folder):
    """A new environment with Ethobase alone, which borrows the libraries of this one."""
    venv.create(folder, symlinks=True)
    # Python reads no .pth file in a folder added this way, so an editable install stays unseen.
    (packages(folder) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"]
    pip = [folder / "bin/python", "-m", "pip", "install", "--ignore-installed", "--no-compile"]
    run(*pip, *offline, requirement, cwd=folder)
    return folder


def packages(environment):
    return next(environment.glob("lib/python*/site-packages"))


def files_in(package):
    files = (path for path in package.rglob("*") if path.is_file())
    return {path.relative_to(package) for path in files if "__pycache__" not in path.parts}


@pytest.fixture(scope="module")
def scratch():
    # Not pytest's folder, which other users cannot enter.
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        yield Path(folder)


@pytest.fixture(scope="module")
def source(scratch):
    """A repository that holds the package as it is now, committed or not."""
    folder = scratch / "source"
    shutil.copytree(ROOT / "ethobase", folder / "ethobase", ignore=lambda *_: ["__pycache__"])
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for step in (["init"], ["add", "."], ["commit", "-m", "Test"]):
        run(*git, *step, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def from_wheel(scratch, source):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", scratch, source, cwd=scratch)
    return install(next(scratch.glob("*.whl")), scratch / "from wheel")


@pytest.fixture(scope="module")
def from_git(scratch, source):
    return install(f"git+{source.as_uri()}", scratch / "from git")


@pytest.mark.parametrize("how", ["from_wheel", "from_git"])
def test_the_installed_copy_is_whole_and_is_the_one_that_runs(how, request, source, tmp_path):
    environment = request.getfixturevalue(how)
    package = packages(environment) / "ethobase"
    assert files_in(package) == files_in(source / "ethobase")
    assert (package / "web/templates/report.html").is_file()
    where = "import ethobase; print(ethobase.__file__)"
    assert (
        Path(run(environment / "bin/python", "-c", where, cwd=tmp_path).strip()).parent == package
    )
    assert run(environment / "bin/ethobase", "--version", cwd=tmp_path)[0].isdigit()


def test_the_installed_copy_makes_a_lab_and_its_report(from_wheel, write, tmp_path):
    write("animals.csv", "subject,sex\nmouse17,F\n")
    code = """
import ethobase
with ethobase.init("lab") as lab:
    lab.ingest("animals.csv")
    lab.report("report.html")
    print(lab.query("subjects")["subject"].item())
"""
    assert run(from_wheel / "bin/python", "-c", code, cwd=tmp_path) == "mouse17\n"
    assert "<style" in (tmp_path / "report.html").read_text()


def kernel_in(environment, home, user=()):
    """A kernel's value, whether its code came from the cache, and where that is."""
    output = run(*user, environment / "bin/python", "-c", KERNEL, cwd=environment, home=home)
    value, hits, cache = json.loads(output)
    return value, bool(hits), cache and Path(cache)


def test_kernels_are_compiled_once(from_git, tmp_path):
    cache = packages(from_git) / "ethobase/methods/__pycache__"
    assert kernel_in(from_git, tmp_path) == (NORMAL_CDF_OF_ONE, False, cache)
    assert kernel_in(from_git, tmp_path) == (NORMAL_CDF_OF_ONE, True, cache)


@pytest.mark.skipif(os.geteuid() != 0, reason="becoming another user needs root")
def test_kernels_work_for_a_user_who_cannot_write_to_the_install(from_wheel, scratch):
    user = pwd.getpwnam("daemon")
    become = ["setpriv", f"--reuid={user.pw_uid}", f"--regid={user.pw_gid}", "--clear-groups"]
    # The interpreter may be below root's home. The user may read it there, and no more.
    become += ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
    become += ["--securebits=+no_setuid_fixup"]
    home = scratch / "home"
    home.mkdir()
    assert kernel_in(from_wheel, home, become) == (NORMAL_CDF_OF_ONE, False, None)
    os.chown(home, user.pw_uid, user.pw_gid)
    for is_cached in (False, True):
        value, hit, cache = kernel_in(from_wheel, home, become)
        assert (value, hit) == (NORMAL_CDF_OF_ONE, is_cached)
        assert cache.is_relative_to(home)
