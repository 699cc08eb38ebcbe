"""Running a recipe as users do, and reading its RESULTS."""

import os
import subprocess
import sys
from pathlib import Path

RECIPES = Path(__file__).parents[2] / "recipes"


def run(*command, status=0, cwd="/", **variables):
    environment = {**os.environ, "PYTHON": sys.executable, **variables}
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=environment, cwd=cwd)
    assert done.returncode == status, done.stderr[-3000:]
    return done


def figures(work):
    lines = (line.split() for line in (work / "RESULTS").read_text().splitlines())
    return {line[0]: float(line[1]) for line in lines if len(line) == 2}
