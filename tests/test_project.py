"""The docs and the examples."""

import json
import re
import runpy
import shlex
import shutil
import sys
import tomllib
from dataclasses import fields
from pathlib import Path

import pytest

from nafd_agents.registry import NAMES
from nafd_env import Scenario
from nafd_eval import compare, solve, verify
from nafd_optim import SystemParams

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(language):
    found = (re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8")) for page in PAGES)
    return [pytest.param(code, id=page.stem) for page, codes in zip(PAGES, found, strict=True) for code in codes]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.mark.parametrize("code", blocks("python"))
def test_python_in_the_docs_runs(code, capsys):
    exec(code, {})
    assert capsys.readouterr().out


def test_solve_commands_in_the_docs_run():
    shutil.copytree(ROOT / "examples", "examples")
    lines = [line for page in PAGES for line in page.read_text(encoding="utf-8").splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("nafd-solve ")]
    assert len(commands) >= 2
    assert [solve.main(command) for command in commands] == [0] * len(commands)


def test_verify_commands_in_the_docs_run():
    page = (ROOT / "docs/suites.md").read_text(encoding="utf-8")
    commands = [shlex.split(line, comments=True) for line in re.findall(r"(?m)^nafd-verify\b(.*)", page)]
    assert len(commands) >= 3
    assert [verify.main(command) for command in commands] == [0] * len(commands)


def test_examples(capsys):
    runpy.run_path(str(ROOT / "examples/torch_loop.py"))
    first, *_, last = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines())
    assert last > first + 1
    shutil.copy(ROOT / "examples/my_heuristic.py", ".")
    flags = ["--scenario", str(ROOT / "examples/campus.toml"), "--networks", "5", "--workers", "1"]
    assert compare.main([*flags, "--agents", "strongest", "my_heuristic:total_gain"]) == 0
    assert "my_heuristic:total_gain" in capsys.readouterr().out


def test_links_resolve_and_references_are_complete():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page, target)
    model, agents = ((ROOT / f"docs/{name}.md").read_text(encoding="utf-8") for name in ("model", "agents"))
    assert [f.name for f in (*fields(Scenario), *fields(SystemParams)) if f"`{f.name}`" not in model] == ["params"]
    assert [name for name in NAMES if f"`{name}`" not in agents] == []


def test_agents_with_local_sight_learn(capsys):
    exec((ROOT / "examples/shared_parameters.py").read_text().replace("8, 4, 150", "8, 4, 25"), {})
    untrained, trained, *_ = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines())
    assert trained > untrained + 1


def test_the_tutorial_runs_and_its_findings_hold(project):
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    project(idea=re.search(r"(?ms)^```py\n(.*?)^```", page)[1])
    for command in re.findall(r"(?m)^nafd-compare (.*)", page):
        assert compare.main([*shlex.split(command), "--workers", "1"]) == 0
    tuned, tested = (
        {row["agent"]: row for row in json.loads(path.read_text())["results"]}
        for path in (*Path("results").glob("munich-*/summary.json"), Path("results/idea/summary.json"))
    )
    assert max(tuned, key=lambda agent: tuned[agent]["mean"]) == "idea:whole"
    assert tested["strongest"]["difference_interval"][1] < 0
    assert min(tested[agent]["difference_interval"][0] for agent in ("sca-fast", "ppo")) > 0
    table = Path(re.search(r"\\input\{(.*?)\}", page)[1]).read_text()
    assert table.startswith(r"\begin{tabular}")
    assert f"idea:whole & 200 & {tested['idea:whole']['mean']:.2f}" in table


def test_the_package_and_its_citation_have_one_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
