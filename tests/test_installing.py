"""Each way of installing, outside the checkout. They compile the kernels, so they run only if asked for."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

pytestmark = pytest.mark.skipif(
    not os.environ.get("HMMTOK_TEST_INSTALLS"), reason="installs from a wheel and from git: set HMMTOK_TEST_INSTALLS=1"
)


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


@pytest.fixture
def repository(tmp_path):
    """The files that git has or would add, committed afresh."""
    folder = tmp_path / "repository"
    for name in run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    for step in (["init"], ["add", "."], ["-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m."]):
        run("git", *step, cwd=folder)
    return folder


@pytest.mark.parametrize("way", ["wheel from the sdist", "git"])
def test_an_installed_copy_discovers_units_with_a_preset(way, repository, speech, tmp_path):
    package, site = f"git+{repository.as_uri()}", tmp_path / "site"
    if way != "git":
        run(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", repository)
        (package,) = (tmp_path / "dist").glob("*.whl")
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--no-cache-dir", "--target", site, package)
    shutil.rmtree(repository)
    outside = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}}
    where = "import hmmtok._kernels as k, hmmtok.cli.base as b; print(k.__file__, b.PRESETS, sep='\\n')"
    assert all(Path(line).is_relative_to(site) for line in run(sys.executable, "-c", where, **outside).splitlines())
    run(
        site / "bin/hmmtok",
        "discover",
        "--config=short-words",
        "--num-rounds=2",
        speech.folder / "audio",
        "exp",
        **outside,
    )
    assert {"final.mdl", "units.txt", "units.ctm", "report.html"} <= set(os.listdir(tmp_path / "exp"))
