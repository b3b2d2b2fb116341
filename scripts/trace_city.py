"""Ray-trace a shipped city: python scripts/trace_city.py munich nafd_env/networks/cities/munich.npz

It needs sionna-rt, and not nafd-env. See nafd_env/networks/cities/README.md.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
import sionna.rt as rt

# isort: split
# Sionna chooses Mitsuba's variant as it is imported.
import mitsuba as mi

CARRIER_HZ = 3.5e9
SIDE_M = 400
AP_SITES, USER_SPOTS = 80, 300
AP_HEIGHTS_M, USER_HEIGHT_M = (6.0, 10.0), 1.5
AP_SPACING_M, USER_SPACING_M = 20.0, 2.0
CLEARANCE_M = 1.0
BOUNCES = 5
GROUND_M = 0.5
"""Anything higher is a building."""
SOURCES_AT_ONCE = 10
PATHS_PER_RAY = 60
"""Room for candidate paths, whose size sets much of the time. About 15 a ray occur."""


def roof_heights(scene: Any, points: np.ndarray) -> np.ndarray:
    x, y = (mi.Float(np.ascontiguousarray(axis, np.float32)) for axis in points.T)
    hit = scene.mi_scene.ray_intersect(mi.Ray3f(mi.Point3f(x, y, 1000.0), mi.Vector3f(0, 0, -1)))
    return np.where(hit.is_valid().numpy(), hit.p.z.numpy(), 0.0)


def building_map(scene: Any) -> np.ndarray:
    """A cell per square metre, as [y, x]."""
    centres = np.arange(SIDE_M) + 0.5 - SIDE_M / 2
    cells = np.stack(np.meshgrid(centres, centres), axis=-1).reshape(-1, 2)
    return (roof_heights(scene, cells) > GROUND_M).reshape(SIDE_M, SIDE_M)


def outdoor_points(scene: Any, rng: np.random.Generator, count: int, spacing: float) -> np.ndarray:
    """Uniform over the open ground, clear of walls and of each other."""
    candidates = (rng.random((100 * count, 2)) - 0.5) * SIDE_M
    around = CLEARANCE_M * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
    clear = np.all([roof_heights(scene, candidates + offset) <= GROUND_M for offset in around], axis=0)
    points = np.empty((0, 2))
    for point in candidates[clear]:
        if (np.linalg.norm(points - point, axis=1) >= spacing).all():
            points = np.vstack([points, point])
        if len(points) == count:
            return points
    raise ValueError(f"only {len(points)} of {count} points fit {spacing:g} m apart")


def trace(scene: Any, sources: np.ndarray, targets: np.ndarray, rays: int) -> np.ndarray:
    """(sources, targets): the sum of the paths' powers."""
    for name in list(scene.receivers):
        scene.remove(name)
    for index, target in enumerate(targets):
        scene.add(rt.Receiver(f"rx{index}", target.tolist()))
    solver, rows = rt.PathSolver(), []
    for first in range(0, len(sources), SOURCES_AT_ONCE):
        for name in list(scene.transmitters):
            scene.remove(name)
        for index, source in enumerate(sources[first : first + SOURCES_AT_ONCE]):
            scene.add(rt.Transmitter(f"tx{index}", source.tolist()))
        room = min(PATHS_PER_RAY * rays, 1_000_000)
        paths = solver(scene, BOUNCES, room, rays, refraction=False, diffraction=True, seed=first)
        power = sum(part.numpy().astype(float) ** 2 for part in paths.a)
        # A source is also a target, at no distance.
        rows.append(np.nan_to_num(power, posinf=0).sum(axis=(1, 3, 4)).T)
        print(f"{first + len(rows[-1])} of {len(sources)}", file=sys.stderr)
    return np.vstack(rows)


def in_db(gains: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.round(10 * np.log10(gains), 1).astype(np.float32)


def reciprocal(gains: np.ndarray) -> np.ndarray:
    """Rays can only miss paths, so of a link's two directions the larger is nearer the truth."""
    return np.maximum(gains, gains.T) * ~np.eye(len(gains), dtype=bool)


def open_scene(city: str) -> Any:
    scene = rt.load_scene(getattr(rt.scene, city))
    scene.frequency = CARRIER_HZ
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    return scene


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", choices=("munich", "etoile", "florence"))
    parser.add_argument("out", type=Path)
    parser.add_argument("--ap-rays", type=int, default=32_000)
    parser.add_argument("--user-rays", type=int, default=4_000)
    arguments = parser.parse_args()

    scene, rng = open_scene(arguments.city), np.random.default_rng(0)
    aps = np.column_stack([outdoor_points(scene, rng, AP_SITES, AP_SPACING_M), rng.uniform(*AP_HEIGHTS_M, AP_SITES)])
    users = np.column_stack([outdoor_points(scene, rng, USER_SPOTS, USER_SPACING_M), [USER_HEIGHT_M] * USER_SPOTS])
    from_aps = trace(scene, aps, np.vstack([aps, users]), arguments.ap_rays)
    np.savez_compressed(
        arguments.out,
        ap_ue=in_db(from_aps[:, AP_SITES:]),
        ap_ap=in_db(reciprocal(from_aps[:, :AP_SITES])),
        ue_ue=in_db(reciprocal(trace(scene, users, users, arguments.user_rays))),
        ap_positions=aps.astype(np.float32),
        ue_positions=users.astype(np.float32),
        buildings=building_map(scene),
        buildings_extent=np.array([-1, 1, -1, 1]) * SIDE_M / 2,
    )


if __name__ == "__main__":
    main()
