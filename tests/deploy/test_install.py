"""The product as a user installs it: in an environment of its own, away from the checkout."""

import shutil
import subprocess
import sys

import pytest

from tests.deploy.manifests import ROOT
from tests.services import eventually, get, running


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    run(sys.executable, "-m", "venv", "venv", cwd=folder)
    yield folder
    shutil.rmtree(folder)


def wheel(home):
    """Built from the files that the image copies, so that the checkout gets no build folder."""
    source = home / "source"
    for name in "prognostics", "rulstream", "streams":
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, source)
    run(sys.executable, "-m", "build", "--wheel", "--outdir", "dist", source, cwd=home)
    return next((home / "dist").glob("*.whl"))


def git_url(home):
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_installed_demo_runs_and_serves_its_page(home, source):
    pip, command = home / "venv" / "bin" / "pip", home / "venv" / "bin" / "rulstream"
    run(pip, "uninstall", "--yes", "rulstream", cwd=home)
    run(pip, "install", "--no-compile", "--constraint", ROOT / "constraints.txt", source(home), cwd=home)
    assert str(home) in run(
        pip.with_name("python"), "-I", "-c", "import rulstream; print(rulstream.__file__)", cwd=home
    )
    assert "plan-shop-visit" in run(command, "demo", "--once", "--units", "3", cwd=home)
    with running(command, "demo", "--port", 0, "--units", 3, cwd=home) as demo:
        eventually(lambda: get(f"{demo.address}api/units")["matched"] == 3, "units")
        assert "static/main.js" in get(demo.address)
        assert "plotly.js" in get(f"{demo.address}static/plotly.min.js")[:100]
        for asset in (ROOT / "streams" / "web" / "static").iterdir():
            assert get(f"{demo.address}static/{asset.name}")
