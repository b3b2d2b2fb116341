import json
import shutil
import subprocess

import numpy as np
import pytest
from scipy.io import loadmat

from nafd_agents import make_agent
from nafd_env import save_networks
from nafd_eval.solve import main
from nafd_optim import solve

MODES = [1, 0] * 4 + [2, 1]


@pytest.fixture
def networks(tmp_path, monkeypatch, draw):
    monkeypatch.chdir(tmp_path)
    drawn = draw(2, "small", side_m=250)
    save_networks("one.mat", drawn[0])
    save_networks("two.npz", drawn)
    return drawn


@pytest.mark.parametrize("modes", ["1,0,1,0,1,0,1,0,2,1", "DUDUDUDUSD", "dl ul dl ul dl ul dl ul sleep dl"])
def test_json_is_the_solution_and_nothing_else(networks, capsys, modes):
    assert main(["one.mat", "--objective", "ee", "--json", "--modes", *modes.split()]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out) == solve(networks[0], MODES, "ee").to_dict()
    assert "10 APs, 2 DL users and 2 UL users" in printed.err


def test_infeasible_names_the_users_and_has_its_own_status(networks, capsys):
    assert main(["one.mat", "--modes", "1" * 10]) == 3
    assert "UL user 2 by 0.2, UL user 3 by 0.2" in capsys.readouterr().out


def test_exports_and_plot(networks, tmp_path):
    expected = np.stack([solve(network, MODES).theta for network in networks], axis=-1)
    for name in ("r.mat", "r.npz", "r.json"):
        assert main(["two.npz", "--modes", "DUDUDUDUSD", "--min-se", "0.2", "--out", name]) in (0, 3)
    np.testing.assert_array_equal(loadmat("r.mat")["theta"], expected)
    np.testing.assert_array_equal(np.load("r.npz")["theta"], expected)
    assert json.loads((tmp_path / "r.json").read_text())["solutions"][1]["theta"] == expected[..., 1].tolist()
    assert main(["two.npz", "--index", "0", "--plot", "map.png"]) == 0
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.skipif(shutil.which("octave") is None, reason="Octave is not installed")
def test_octave_reads_the_export(networks):
    assert main(["one.mat", "--modes", "DUDUDUDUSD", "--out", "r.mat"]) == 0
    script = "load r.mat; load one.mat; printf('%.17g %.17g', sum_se, beta_dl(2, 1))"
    printed = subprocess.run(["octave", "-q", "--no-gui", "--eval", script], capture_output=True, text=True).stdout
    assert list(map(float, printed.split())) == [solve(networks[0], MODES).sum_se, networks[0].beta_dl[1, 0]]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("missing.mat", "no such file"),
        ("one.mat --modes 0,1", "must be (10,)"),
        ("one.mat --modes 0,x", "unknown mode 'x'"),
        ("one.mat --out one.mat --overwrite", "is the input file"),
        ("one.mat --out two.npz", "exists"),
        ("one.mat --out r.xls", "file type"),
        ("two.npz --plot p.png", "choose with --index"),
        ("two.npz --index 5", "networks 0 to 1"),
        ("one.mat --num-aps 5", "a survey needs the gains between all its users"),
    ],
)
def test_errors(networks, capsys, flags, message):
    assert main(flags.split()) == 1
    assert message in capsys.readouterr().err


def test_half_duplex_is_shown_and_named_where_it_wins(networks, capsys):
    half = make_agent("hd").act(networks[0])
    assert main(["one.mat"]) == 0
    printed = capsys.readouterr().out
    assert f"Half duplex: sum SE {half.sum_se:.4f}" in printed
    assert "Half duplex is better" not in printed
    assert main(["one.mat", "--modes", "DUSSSSSSSS", "--min-se", "0"]) == 0
    assert "Half duplex is better here" in capsys.readouterr().out
    assert main(["one.mat", "--modes", "D" * 10]) == 3
    assert "Half duplex meets the floors here" in capsys.readouterr().out


def test_the_output_and_the_export_name_the_policys_version(tmp_path, capsys):
    for agent, version in (("ppo", 2), ("ppo@version=1", 1), ("strongest", None)):
        assert main(["small", "--agent", agent, "--out", str(tmp_path / "out.json"), "--overwrite"]) == 0
        assert (f"with version {version} of its weights" in capsys.readouterr().out) == bool(version)
        assert json.loads((tmp_path / "out.json").read_text()).get("policy_version") == version
