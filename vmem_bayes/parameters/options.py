"""A model's options, each declared once: its default, its check, its saved form and its flag.

`VMEM`, `Candidate`, `Panel`, saved files and the command all loop over these. The command's help does too,
and must be instant, so heavy modules are imported only when a value is checked or restored.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from vmem_bayes.data.events.dates import Events
    from vmem_bayes.data.scaling.trends import Trend

type Seasonal = Literal["time_of_day", "trading_day", "weekday"] | None
type StampedAt = Literal["start", "end"] | None
type NegativeShare = Literal["half", "sample"]


@dataclass(frozen=True)
class Option:
    default: Any
    """It must leave a model as it was before the option existed, since older files get it."""
    choices: tuple[str | None, ...] = ()
    """The words that it takes, if it takes no others."""
    example: str = ""
    """For an option that takes a dict."""
    check: Callable[[Any], None] | None = None
    read: Callable[[Any], Any] | None = None
    """From what a user gives to the form in which a model keeps it."""
    restore: Callable[[Any], Any] | None = None
    """From its form in a saved file, which is JSON with dataclasses as dicts."""
    help: str = ""
    """The help of its flag. Without one it is for Python alone."""


def option(default: Any, **about: Any) -> Any:
    """A field of `Options`."""
    return field(default=default, metadata={Option: Option(default, **about)})


def _check_calendar(name: object) -> None:
    from vmem_bayes.data.time.calendars import check_calendar

    for one in name.values() if isinstance(name, Mapping) else [name]:
        check_calendar(one)


def _check_zone(name: object) -> None:
    from vmem_bayes.data.time.inference import check_zone

    check_zone(name)


def _restore_trend(saved: Any) -> "Trend":
    from vmem_bayes.data.scaling.trends import MovingAverage

    return MovingAverage(**saved) if isinstance(saved, dict) else saved


def _read_events(given: Any) -> "Events | None":
    from vmem_bayes.data.events.reading import read_events

    return read_events(given)


def _restore_events(saved: Any) -> "Events | None":
    from vmem_bayes.data.events.dates import Events

    return saved and Events.from_saved(saved)


def _restore_priors(saved: Any) -> Mapping[str, Any]:
    from vmem_bayes.parts.priors import priors_from_saved

    return priors_from_saved(saved)


@dataclass(frozen=True, kw_only=True)
class Options:
    trend: "Trend" = option(
        None,
        choices=(None, "spline", "moving_average"),
        restore=_restore_trend,
        help="a slow trend to divide out",
    )
    seasonal: Seasonal = option(
        None, choices=(None, "time_of_day", "trading_day", "weekday"), help="a seasonal factor to divide out"
    )
    priors: Mapping[str, Any] = option(
        None, example="{'nu': pm.Uniform.dist(3, 50)}", restore=_restore_priors
    )
    """Only those that replace a default."""
    negative_share: NegativeShare = option(
        "half",
        choices=("half", "sample"),
        help="the share of negative returns that the paper's models expect",
    )
    calendar: Any = option(
        None, check=_check_calendar, help="a market's calendar, such as XNYS, XLON, 24/5 or 24/7"
    )
    """A name. For many assets it may be a dict of names, of which `Definition.of_asset` takes one."""
    time_zone: str | None = option(
        None,
        check=_check_zone,
        help="the zone of stamps that have none, and without an exchange the market's",
    )
    stamped_at: StampedAt = option(
        None, choices=(None, "start", "end"), help="the end of each bar at which it is stamped"
    )
    hold: Mapping[Any, Any] = option(None, example="{'nu': 8}")
    """Once the model is built, a number in the data's units for each label."""
    events: Any = option(None, read=_read_events, restore=_restore_events)
    """`Events`, of which `Definition.of_asset` takes one asset's."""


OPTIONS: dict[str, Option] = {one.name: one.metadata[Option] for one in fields(Options)}


def options_among(arguments: Mapping[str, Any], others: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The options among a function's `arguments`, with the `others` that its signature does not name."""
    if unknown := [name for name in others or () if name not in OPTIONS]:
        raise TypeError(f"Got an unexpected keyword argument {unknown[0]!r}.")
    return {name: arguments[name] for name in OPTIONS if name in arguments} | dict(others or {})
