"""The system's parameters. Defaults are the paper's."""

from dataclasses import dataclass, fields
from enum import IntEnum

from nafd_optim.checks import check_choice, check_integer, check_number

BOLTZMANN_J_PER_K = 1.381e-23
NOISE_TEMPERATURE_K = 290.0
PROCESSING = ("mr", "zf", "mmse")


class Mode(IntEnum):
    """What an access point (AP) does. A mode is an integer, so `0` and `Mode.UL` mean the same.

    Attributes:
        UL: The AP receives from the uplink users.
        DL: The AP transmits to the downlink users.
        SLEEP: The AP serves nobody, and draws `SystemParams.sleep_power_w`.
        BOTH: The AP serves both directions. This occurs only in solutions of the half-duplex and full-duplex systems.
    """

    UL = 0
    DL = 1
    SLEEP = 2
    BOTH = 3


@dataclass(frozen=True, kw_only=True)
class SystemParams:
    """The radio and power parameters that all access points (APs) and users share.

    The defaults are those of the paper. DL means downlink, UL means uplink, and SE means spectral efficiency. The
    object cannot be changed, so use `dataclasses.replace` to make a changed copy.

    Args:
        antennas: The number of antennas at each AP, N.
        min_se_dl: The minimum spectral efficiency (the floor) of each downlink user, in bit/s/Hz.
        min_se_ul: The minimum spectral efficiency (the floor) of each uplink user, in bit/s/Hz.
        pilot_length: The length of the pilots, in symbols. If it is not set, there is one pilot per user; with fewer,
            users share pilots.
        coherence_length: The length of a coherence block, in symbols. It must be greater than the length of the pilots.
        bandwidth_hz: The bandwidth, in Hz.
        noise_figure_db: The noise figure of every receiver, in dB.
        noise_power_w: The noise power at every receiver, in W. If it is not set, it is the thermal noise over the
            bandwidth, times the noise figure.
        ap_power_w: The maximum transmit power of each AP, in W.
        ue_power_w: The maximum transmit power of each uplink user, in W.
        pilot_power_w: The power at which each user sends its pilot, in W.
        ap_efficiency: The efficiency of the APs' power amplifiers, above 0 and at most 1.
        ue_efficiency: The efficiency of the users' power amplifiers, above 0 and at most 1.
        circuit_dl_w: The circuit power of each transmitting antenna of an AP, in W.
        circuit_ul_w: The circuit power of each receiving antenna of an AP, in W.
        backhaul_dl_w: The fixed backhaul power of each AP in downlink mode, in W.
        backhaul_ul_w: The fixed backhaul power of each AP in uplink mode, in W.
        backhaul_w_per_gbps: The backhaul power that an AP draws for the traffic that it carries, in W per Gbit/s.
        ue_circuit_dl_w: The circuit power of each downlink user, in W.
        ue_circuit_ul_w: The circuit power of each uplink user, in W.
        sleep_power_w: The power that each sleeping AP draws, in W.
        residual_si_db: The residual self-interference of a full-duplex AP, in dB. It is the self-interference gain
            divided by the noise power in W.
        fd_tx_antennas: The number of transmit antennas of a full-duplex AP. If it is not set, it is all that do not
            receive, or half of the antennas (rounded up) if neither number is set.
        fd_rx_antennas: The number of receive antennas of a full-duplex AP. If it is not set, it is all that do not
            transmit.
        sis_power_w: The power that a full-duplex AP draws to suppress self-interference, in W per receive antenna.
        processing: The precoding and combining: `mr` (maximum ratio), `zf` (protective partial zero-forcing) or `mmse`
            (local minimum mean square error).
        zf_share: Under zero-forcing, an AP nulls its strongest users while their gains sum to at most this share of its
            total gain in that direction. It is above 0 and at most 1.
        guard_share: The share of the time that is lost when APs change direction, from 0 to 0.9. It applies to half
            duplex and to frames.
        mmse_draws: Under `mmse` processing, the number of random channels over which each AP's channel statistics are
            averaged. It is at least 100.

    Raises:
        ValueError: If a value has the wrong type or is out of range. The message names the parameter.

    Examples:
        >>> from nafd_optim import SystemParams
        >>> params = SystemParams(antennas=4, min_se_dl=0.5)
        >>> params.antennas, params.ap_power_w
        (4, 1.0)
    """

    antennas: int = 2
    min_se_dl: float = 0.2
    min_se_ul: float = 0.2
    pilot_length: int | None = None
    coherence_length: int = 200
    bandwidth_hz: float = 50e6
    noise_figure_db: float = 9.0
    noise_power_w: float | None = None
    ap_power_w: float = 1.0
    ue_power_w: float = 0.1
    pilot_power_w: float = 0.1

    ap_efficiency: float = 0.4
    ue_efficiency: float = 0.3
    circuit_dl_w: float = 0.2
    circuit_ul_w: float = 0.2
    backhaul_dl_w: float = 0.825
    backhaul_ul_w: float = 0.825
    backhaul_w_per_gbps: float = 0.25
    ue_circuit_dl_w: float = 0.1
    ue_circuit_ul_w: float = 0.1
    sleep_power_w: float = 0.0

    residual_si_db: float = 50.0
    fd_tx_antennas: int | None = None
    fd_rx_antennas: int | None = None
    sis_power_w: float = 0.0

    processing: str = "mr"
    zf_share: float = 0.85
    guard_share: float = 0.0
    mmse_draws: int = 1000

    def __post_init__(self) -> None:
        check_choice("processing", self.processing, PROCESSING)
        if self.processing == "zf" and self.antennas == 1:
            raise ValueError("processing='zf' needs at least 2 antennas, got antennas=1")
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if name == "processing" or (value is None and field.default is None):
                continue
            if name.endswith(("antennas", "length", "draws")):
                check_integer(name, value, 100 if name == "mmse_draws" else 1, 1_000_000)
                object.__setattr__(self, name, int(value))
                continue
            if name.endswith("_db"):
                check_number(name, value, -300, 300)
            elif name == "guard_share":
                check_number(name, value, 0, 0.9)
            elif name.endswith(("efficiency", "share")):
                check_number(name, value, 0, 1, above=True)
            elif name.startswith("min_se"):
                check_number(name, value, 0, 100)
            elif name in ("bandwidth_hz", "noise_power_w", "ap_power_w", "ue_power_w", "pilot_power_w"):
                check_number(name, value, 1e-30, 1e15)
            else:
                check_number(name, value, 0, 1e15)
            object.__setattr__(self, name, float(value))

    @property
    def noise_w(self) -> float:
        """The noise power that is used, in W: `noise_power_w` if it is set, else thermal noise times noise figure."""
        if self.noise_power_w is not None:
            return self.noise_power_w
        return BOLTZMANN_J_PER_K * NOISE_TEMPERATURE_K * self.bandwidth_hz * 10 ** (self.noise_figure_db / 10)
