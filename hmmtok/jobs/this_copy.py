"""`python -m MODULE` for the very copy of hmmtok that holds this file: `python this_copy.py MODULE ARGUMENT...`.

Plain `python -m` looks in the current folder first, where a clone's source hides the installed package. It also misses
a copy that was found through a PYTHONPATH which the launcher does not forward.
"""

import sys

if __name__ == "__main__" and not (sys.flags.isolated or getattr(sys.flags, "safe_path", False)):
    del sys.path[0]  # this folder, whose array.py would hide Python's own

import importlib.util
import runpy
from pathlib import Path

FILE = Path(__file__).absolute()


def python_command(module: str) -> list[str]:
    return [sys.executable, str(FILE), module]


if __name__ == "__main__":
    spec = importlib.util.spec_from_file_location("hmmtok", FILE.parents[1] / "__init__.py")
    assert spec and spec.loader
    sys.modules["hmmtok"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["hmmtok"])
    runpy.run_module(sys.argv.pop(1), run_name="__main__", alter_sys=True)
