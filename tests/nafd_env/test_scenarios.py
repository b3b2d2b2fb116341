import numpy as np
import pytest

from nafd_env import get_scenario
from nafd_env.networks.streams import generator


def distances(a, b, side):
    offset = np.abs(a[:, None] - b[None])
    return np.linalg.norm(np.minimum(offset, side - offset) if side else offset, axis=2)


def path_gain_db(distance):
    return -30.5 - 36.7 * np.log10(np.maximum(distance, 1))


@pytest.mark.parametrize("aps", [40, 80, 100, 108])
def test_aps_keep_their_distance(draw, aps):
    for network in draw(3, num_aps=aps):
        points = network.positions.ap
        assert (distances(points, points, 500) + 50 * np.eye(aps)).min() >= 50 - 1e-9
        assert 0 <= points.min() <= points.max() <= 500


@pytest.mark.parametrize("aps", [112, 200])
def test_aps_that_cannot_fit_are_refused(draw, aps):
    with pytest.raises(ValueError, match=f"num_aps={aps} cannot be placed 50 m apart.*108 fit"):
        draw(1, num_aps=aps)


@pytest.mark.parametrize("wrap", [True, False])
def test_path_loss(draw, wrap):
    (network,) = draw(1, num_ul=3, shadowing_db=0, ap_height_m=10, wrap_around=wrap, ap_to_ap_db=-7, ue_to_ue_db=2)
    ap, dl, ul = network.positions
    side = 500 * wrap
    for beta, users in ((network.beta_dl, dl), (network.beta_ul, ul)):
        np.testing.assert_allclose(10 * np.log10(beta), path_gain_db(np.hypot(distances(ap, users, side), 10)))
    np.testing.assert_allclose(10 * np.log10(network.beta_du), path_gain_db(distances(dl, ul, side)) + 2)
    expected = 10 ** ((path_gain_db(distances(ap, ap, side)) - 7) / 10) * (1 - np.eye(40))
    np.testing.assert_allclose(network.beta_ap, expected)


def test_shadowing_has_the_papers_covariance(draw):
    networks = draw(2000, num_aps=30, num_dl=1, num_ul=1, side_m=40, ap_spacing_m=0, path_loss_exponent=0)
    dl, ul, ap = (
        np.array([10 * np.log10(pick(n)) + 30.5 for n in networks])
        for pick in (lambda n: n.beta_dl[:, 0], lambda n: n.beta_ul[:, 0], lambda n: n.beta_ap[0, 1:])
    )
    apart = np.array([distances(n.positions.dl, n.positions.ul, 40).item() for n in networks])
    assert [dl.std(), ul.std(), ap.std()] == pytest.approx([4, 4, 4], rel=0.02)
    for chosen in (apart < 9, apart > 18):
        assert (dl * ul)[chosen].mean() == pytest.approx(16 * (2 ** (-apart[chosen] / 9)).mean(), abs=0.6)
    assert abs((dl[:, 1:] * dl[:, :-1]).mean()) < 0.3
    np.testing.assert_array_equal(networks[0].beta_ap, networks[0].beta_ap.T)


def test_nodes_are_uniform(draw):
    networks = draw(500)
    for points in (np.concatenate([n.positions[kind] for n in networks]) for kind in range(3)):
        counts = np.histogram2d(*points.T, bins=2, range=[[0, 500]] * 2)[0]
        np.testing.assert_allclose(counts / len(points), 0.25, atol=0.035)


def test_streams_are_disjoint():
    streams = ("train", "validation", "test", "agent")
    firsts = [generator(stream, seed, i).random() for stream in streams for seed in range(5) for i in range(20)]
    firsts += [np.random.default_rng(seed).random() for seed in range(100)]
    assert len(set(firsts)) == len(firsts)


def test_overrides_and_their_errors():
    scenario = get_scenario("crowded", num_aps=30, antennas=4, min_se=1.0, min_se_ul=0.3)
    assert (scenario.shape, scenario.params.antennas) == ((30, 8, 8), 4)
    assert (scenario.params.min_se_dl, scenario.params.min_se_ul) == (1.0, 0.3)
    with pytest.raises(ValueError, match="Did you mean 'paper'"):
        get_scenario("papr")
    with pytest.raises(ValueError, match="Did you mean 'num_aps'"):
        get_scenario(num_ap=3)
    with pytest.raises(ValueError, match="1 to 5000 APs"):
        get_scenario(num_aps=10**9)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_toml(tmp_path, encoding):
    path = tmp_path / "mine.toml"
    path.write_bytes('base = "strict"\r\nnum_aps = 12\r\n[params]\r\nantennas = 4\r\n'.encode(encoding))
    assert get_scenario(path, num_dl=1) == get_scenario("strict", num_aps=12, antennas=4, num_dl=1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("antenas = 2", "Did you mean 'antennas'"),
        ("", "sets nothing"),
        ("version = 2", "version is 2"),
        ("side_m = 1,5", "line 1"),
    ],
)
def test_bad_toml(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(ValueError, match=f"bad.toml: .*{message}"):
        get_scenario(tmp_path / "bad.toml")


@pytest.mark.parametrize("name", ["paper", "umi"])
def test_a_share_of_the_links_is_blocked_both_ways(draw, name):
    networks = draw(100, name, blocked_share=0.3)
    for links in ("beta_dl", "beta_ul", "beta_du"):
        assert np.mean([getattr(network, links) == 0 for network in networks]) == pytest.approx(0.3, abs=0.03)
    assert all((network.beta_ap == network.beta_ap.T).all() for network in networks)
    assert np.mean([network.beta_ap == 0 for network in networks]) == pytest.approx(0.3 + 0.7 / 40, abs=0.01)
