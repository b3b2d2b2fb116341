"""Deciding what a file's gains are measured in. Where the numbers leave it open, the user must say."""

import math

import numpy as np

from nafd_env.files.options import FileOptions

BOOK_NAME = "gainOverNoisedB"
BOOK_NOISE_DBM = -174 + 10 * math.log10(20e6) + 7
"""Of the code of Demir, Björnson and Sanguinetti's cell-free book: 20 MHz, with a 7 dB noise figure."""
_PLAIN_BELOW_DB = -75.0
"""Median AP-user gains lie near -110 dB, and near -25 dB once divided by the noise."""


def gain_unit(name: str, values: np.ndarray, options: FileOptions) -> tuple[str, float | None]:
    """The unit of the AP-user gains `values`, and the noise in dBm that they were divided by, if they were."""
    from_book = BOOK_NAME.lower() in name.lower()
    if values.size > 1 and (values == values.flat[0]).all() and (values.flat[0] == 0 or options.gain_unit is None):
        raise ValueError(
            f"{name} is {values.flat[0]:g} everywhere, like a placeholder that was never filled in; "
            "pass --gains none to compute gains from the positions"
        )
    unit = options.gain_unit or _evident_unit(name, values, from_book, options.noise_dbm is not None)
    if not unit.endswith("over-noise"):
        if options.noise_dbm is not None:
            raise ValueError(f"--noise-dbm is for over-noise units, but {name} is in {unit}; see --noise-power-w")
        return unit, None
    if options.noise_dbm is None and not from_book:
        raise ValueError(f"gains in {unit} need --noise-dbm, the noise power that they were divided by")
    return unit, BOOK_NOISE_DBM if options.noise_dbm is None else options.noise_dbm


def _evident_unit(name: str, values: np.ndarray, from_book: bool, noise_given: bool) -> str:
    median = float(np.median(values[values != 0])) if values.any() else 0.0
    if (values < 0).any() and abs(median) > 0.01:
        if median < _PLAIN_BELOW_DB and not from_book:
            return "db"
        if median >= _PLAIN_BELOW_DB and (from_book or noise_given):
            return "db-over-noise"
    elif median < 10 ** (_PLAIN_BELOW_DB / 10) and not from_book:
        return "linear"
    raise ValueError(
        f"the unit of {name} is unclear: its median is {median:.3g}, while plain gains are about 1e-11, or -110 dB. "
        "It may be noise-normalised or a path loss; pass --gain-unit linear, db, loss-db, or "
        "linear-over-noise or db-over-noise with --noise-dbm"
    )


def to_linear(name: str, values: np.ndarray, unit: str, noise_dbm: float | None) -> np.ndarray:
    if "db" in unit:
        with np.errstate(over="ignore"):
            values = 10 ** ((-values if unit == "loss-db" else values) / 10)
    if noise_dbm is not None:
        values = values * 10 ** (noise_dbm / 10)
    wrong = ~((values >= 0) & (values <= 1))
    if wrong.any():
        index = np.argwhere(wrong)[0].tolist()
        raise ValueError(
            f"read as {unit}, {name}{index[1:]} of network {index[0]} is a linear gain of {values[tuple(index)]:.3g}; "
            "allowed: 0 to 1. Check the value, and --gain-unit"
        )
    return values
