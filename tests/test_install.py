import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, cli


def install(source):
    """Into a folder of its own, which then goes before the checkout. The dependencies are this environment's."""
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation", "--no-index"]
    subprocess.run([*pip, "--target", "site", source], check=True)
    assert {path.name for path in Path("site").iterdir() if "dist-info" not in path.name} == {"bin", "calibkit"}
    return os.environ | {"PYTHONPATH": str(Path("site").absolute()), "XDG_CACHE_HOME": str(Path("cache").absolute())}


def headline(environment):
    Path("anywhere").mkdir()
    command = [sys.executable, "../site/bin/calibkit", "run", "--model", "hymod", "--algo", "cdds", "--json"]
    done = subprocess.run(command, env=environment, cwd="anywhere", capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["score"] > 0.6 and "Compiling" in done.stderr  # so it is not the checkout's copy


def test_a_wheel_in_a_read_only_place():
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", ROOT], check=True)
    environment = install(next(Path("dist").glob("*.whl")))
    # Root may write anywhere, so a file takes the place of each cache folder.
    for cache in list(Path("site").rglob("__pycache__")):
        shutil.rmtree(cache)
        cache.touch()
    headline(environment)
    assert list(Path("cache").rglob("*.nbi"))
    cli("init swmm", env=environment)
    cli("run --model qingjiang --budget 20 --algo dds", env=environment)
    assert "<img" in Path(cli("report anywhere/hymod-cdds.nc", env=environment).stdout.strip()).read_text()


@pytest.mark.skipif(not (ROOT / ".git").exists() or not shutil.which("git"), reason="this is not a git checkout")
def test_a_git_url():
    headline(install(f"git+{ROOT.as_uri()}"))


@pytest.mark.skipif(not shutil.which("ncdump"), reason="ncdump is not installed")
def test_ncdump_reads_the_log():
    cli("run --model hymod --algo dds --budget 7 --out run.nc")
    assert "evaluation = UNLIMITED ; // (7 currently)" in subprocess.check_output(["ncdump", "run.nc"], text=True)
