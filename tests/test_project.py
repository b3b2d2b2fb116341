"""The examples, and the project's version."""

import runpy
import shutil
import sys
import tomllib
from pathlib import Path

import pytest

from nafd_eval import compare

ROOT = Path(__file__).parent.parent


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def test_examples(capsys):
    runpy.run_path(str(ROOT / "examples/torch_loop.py"))
    first, *_, last = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines())
    assert last > first + 1
    shutil.copy(ROOT / "examples/my_heuristic.py", ".")
    flags = ["--scenario", str(ROOT / "examples/campus.toml"), "--networks", "5", "--workers", "1"]
    assert compare.main([*flags, "--agents", "strongest", "my_heuristic:total_gain"]) == 0
    assert "my_heuristic:total_gain" in capsys.readouterr().out


def test_agents_with_local_sight_learn(capsys):
    exec((ROOT / "examples/shared_parameters.py").read_text().replace("8, 4, 150", "8, 4, 25"), {})
    untrained, trained, *_ = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines())
    assert trained > untrained + 1


def test_the_package_and_its_citation_have_one_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
