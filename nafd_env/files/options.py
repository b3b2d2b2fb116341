"""How to read a file that does not say everything about itself."""

from dataclasses import dataclass
from typing import Literal, get_args

from nafd_optim.checks import check_choice, check_integer, check_number

GainUnit = Literal["linear", "db", "loss-db", "linear-over-noise", "db-over-noise"]
PositionUnit = Literal["m", "km", "degrees"]
CrossLinks = Literal["derive", "zero"]
ShadowingBy = Literal["layout", "place"]
Decimal = Literal["point", "comma"]


@dataclass(frozen=True)
class FileOptions:
    """How to read a file of networks. Each is needed only where the file leaves it open."""

    gains: str | None = None
    """The variable that holds all AP-user gains; `none` to use positions alone."""
    gain_unit: GainUnit | None = None
    """The over-noise units are gains divided by the noise power in mW."""
    noise_dbm: float | None = None
    """The noise power that over-noise gains were divided by."""
    axes: str | None = None
    """The order of the gains' axes, such as ap,user or user,ap or network,ap,user."""
    downlink: tuple[int, ...] | None = None
    """Which users are downlink, counted from 0. None: the first half."""
    ap_positions: str | None = None
    """The variable, or a second file, that holds the APs' positions."""
    user_positions: str | None = None
    """Likewise for the users."""
    position_unit: PositionUnit | None = None
    """For degrees, x is the longitude and y the latitude."""
    cross_links: CrossLinks | None = None
    """Missing AP-AP and user-user gains: derived from positions (the default), or zero."""
    decimal: Decimal | None = None
    """The decimal mark of a CSV file."""
    index: int | None = None
    """Take only this network of a stack, counted from 0."""
    shadowing_seed: int | None = None
    """For gains derived from positions. None: 0."""
    shadowing_by: ShadowingBy | None = None
    """What else seeds a stack's shadowing: each layout's positions (the default), or its place in the file."""

    def __post_init__(self) -> None:
        kinds = {
            "gain_unit": GainUnit,
            "position_unit": PositionUnit,
            "cross_links": CrossLinks,
            "decimal": Decimal,
            "shadowing_by": ShadowingBy,
        }
        for name, kind in kinds.items():
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), get_args(kind))
        for name in ("index", "shadowing_seed"):
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name), 0)
        if self.noise_dbm is not None:
            check_number("noise_dbm", self.noise_dbm, -250, 100)
        if self.downlink is not None:
            if not hasattr(self.downlink, "__iter__"):
                raise ValueError(f"downlink must list the downlink users, such as [0, 1]; got {self.downlink!r}")
            object.__setattr__(self, "downlink", tuple(self.downlink))
            for user in self.downlink:
                check_integer("each of downlink", user, 0)
        if self.axes is not None and sorted(self.axis_order) not in (
            ["ap", "user"],
            ["ap", "network", "user"],
        ):
            raise ValueError(f"axes must order ap, user and, for a stack, network, as in ap,user; got {self.axes!r}")

    @property
    def axis_order(self) -> tuple[str, ...]:
        return tuple(str(self.axes).lower().replace(" ", "").split(","))
