"""How long the README's commands take, from a fresh clone: python benchmarks/fresh_machine.py

It clones the last commit into a temporary folder, makes a virtual environment there, and stops at the first command
that fails. It needs an idle Linux machine and about twenty minutes.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import publish

_STEP = "import gymnasium; e = gymnasium.make('nafd_env:NAFD-Assign-v0'); e.reset(); e.step([0, 1] * 20)"


def main() -> None:
    with tempfile.TemporaryDirectory() as place:
        clone, programs = Path(place, "nafd-env"), Path(place, "venv", "bin")
        subprocess.run(["git", "clone", "--quiet", ".", clone], check=True)
        subprocess.run([sys.executable, "-m", "venv", programs.parent], check=True)
        settings = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
        cells = [["work", "time"]]

        def run(work: str, command: str) -> None:
            started = time.perf_counter()
            subprocess.run(command, shell=True, cwd=clone, env=settings, check=True)
            cells.append([work, f"{time.perf_counter() - started:.0f} s"])

        def forget_kernels() -> None:
            for cache in list(clone.rglob("__pycache__")):
                shutil.rmtree(cache)

        run("`pip install -e .`", "pip install -e .")
        run("`nafd-train`, the first time", "nafd-train")
        run("`nafd-train` again", "nafd-train --seed 1")
        forget_kernels()
        run("one step of an environment, with nothing compiled", f'python -c "{_STEP}"')
        forget_kernels()
        run('`pip install -e ".[test]"`', 'pip install -e ".[test]"')
        run("`pytest -n 2 -m quick`, with nothing compiled", "pytest -n 2 -m quick")
        forget_kernels()
        run("`pytest -n 2`, with nothing compiled", "pytest -n 2")
    publish("benchmarks", "fresh", cells)


if __name__ == "__main__":
    main()
