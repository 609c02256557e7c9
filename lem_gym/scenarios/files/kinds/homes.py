"""The scenario format's kind `homes`: the community of the auctions, and of flexible homes."""

from collections import Counter
from dataclasses import asdict, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.validation import Amount, Index, Number
from lem_gym.errors import InputError, unknown, whole_number
from lem_gym.scenarios.feeders import as_grid
from lem_gym.scenarios.files.schema import AsTable, Context, Table, WithSeries, at_entry
from lem_gym.scenarios.files.series import Column, Sources, WholeDays, detail_minutes, natural_minutes
from lem_gym.scenarios.files.tables import read_table
from lem_gym.scenarios.files.tariffs import TariffPlan, TariffSpec, tariff_document
from lem_gym.scenarios.files.temperature import TemperaturePlan, bundled_temperature
from lem_gym.scenarios.homes.community import MAX_HOMES, Community
from lem_gym.scenarios.homes.devices import Car, HeatPump, HomeDevice, LeakyStore
from lem_gym.scenarios.homes.tariffs import TIME_OF_USE
from lem_gym.scenarios.homes.weather import Temperature
from lem_gym.scenarios.periods import trading_minutes
from lem_gym.scenarios.profiles import BUNDLED_PROFILES, Profiles
from lem_gym.scenarios.user_files import at

Scenario = Community
GRID_KEYS = ("keep_base_load", "min_vm_pu", "max_vm_pu")
MAX_OWN_DEVICES = 16
"""Kinds of a user's own devices in a scenario. Each is a component of every home's action."""


class Home(Table):
    name: str | None = None
    """Shown in `env.market.home_names`. Agents are numbered in the file's order."""
    load: Any = None
    """A series. For a meter with import and export, the import; or one signed net series."""
    pv: Any = None
    """A series. For a meter with import and export, the export."""
    load_scale: Number = 1.0
    """Multiplies the load. -1 suits a file with the other sign."""
    pv_scale: Number = 1.0
    """Multiplies the PV."""
    battery_kwh: Amount = 0.0
    """The usable capacity."""
    battery_kw: Amount = 0.0
    """The power, either way."""
    battery_efficiency: Annotated[float, Field(ge=0.01, le=1)] = 0.9
    """Of a round trip."""
    tariff: str | None = None
    """A name under `tariffs`, if there are several. With none, homes have the bundled tariff."""
    bus: Index | None = None
    """Give it for every home or for none. By default, homes are spread over the grid's loads."""
    count: Annotated[int, Field(ge=1, le=MAX_HOMES)] = 1
    """How many such homes there are."""
    shift_weeks: bool = False
    """Whether each episode takes the load from the same weekday of a random week of the split."""
    car: Annotated[Car, AsTable()] | None = None
    """An electric car, for flexible homes."""
    heat_pump: Annotated[HeatPump, AsTable()] | None = None
    """A heat pump, for flexible homes."""
    devices: Annotated[list[Annotated[LeakyStore, AsTable()]], Field(max_length=MAX_OWN_DEVICES)] = Field([])
    """A list of other devices, for flexible homes."""

    @property
    def flexible_devices(self) -> tuple[HomeDevice, ...]:
        return tuple(device for device in (self.car, self.heat_pump, *self.devices) if device is not None)


class Spec(WithSeries):
    homes: Annotated[list[Home], Field(max_length=MAX_HOMES)]
    tariffs: dict[str, TariffSpec] = Field({})
    keep_base_load: bool = False
    temperature: Any = None


def build(spec: Spec, context: Context) -> Community:
    homes, count = spec.homes, np.array([home.count for home in spec.homes], dtype=np.int64)
    whole_number("The number of homes", int(count.sum()), 2, MAX_HOMES)
    for place, home in enumerate(homes):
        with at_entry("homes", place, home.name):
            _check(home, spec)
    sources = Sources(spec, context)
    plans = [TariffPlan(name, tariff, sources) for name, tariff in spec.tariffs.items()]
    prices = [column for plan in plans for column in plan.columns]
    weather = TemperaturePlan(spec.temperature, sources, spec.timezone, context)
    days = None
    if spec.profiles is None:
        days, minutes, series = _metered(spec, sources, [*prices, *weather.columns])
        profiles, load, pv, pv_scale = _tables(homes, series, days, context)
        load_scale = np.array([float(home.load is not None) for home in homes])
    elif prices or weather.columns:
        what = "Tariffs" if prices else "Temperatures"
        raise InputError(f"{what} from series need homes from series too, and not from profiles.")
    else:
        profiles = _ready_profiles(spec.profiles, context)
        minutes = trading_minutes(spec.period_minutes or profiles.period_hours * 60)
        load, load_scale = _places(homes, "load", profiles.load_kwh)
        pv, pv_scale = _places(homes, "pv", profiles.pv_kwh)
    sources.require_all_used()
    devices = _devices(homes, context)
    if not (pv_scale.any() or devices or any(home.battery_kwh for home in homes)):
        context.warn("No home has PV or a battery, so nothing can be traded.")
    if not plans:
        context.notes.append("The scenario has no tariffs, so every home has the default time-of-use tariff.")

    def each(key: str) -> Any:
        return np.repeat([getattr(home, key) for home in homes], count)

    tariff = [0 if home.tariff is None else list(spec.tariffs).index(home.tariff) for home in homes]
    for unused in set(range(len(plans))) - set(tariff):
        raise InputError(f"No home has the tariff {plans[unused].name!r}. Give it to one, or delete it.")
    community = Community(
        profiles=profiles,
        load_profile=np.repeat(load, count),
        pv_profile=np.repeat(pv, count),
        load_scale=np.repeat(load_scale, count),
        pv_scale=np.repeat(pv_scale, count),
        shifts_weeks=each("shift_weeks"),
        battery_kwh=each("battery_kwh"),
        battery_kw=each("battery_kw"),
        round_trip_efficiency=each("battery_efficiency"),
        tariffs=tuple(plan.tariff(profiles, days, context) for plan in plans) or (TIME_OF_USE,),
        tariff=np.repeat(tariff, count),
        period_minutes=minutes,
        names=_names(homes),
        devices=devices,
        temperature=_temperature(spec, weather.temperature(profiles, days, context), profiles),
    )
    community.at_period()
    if spec.grid is None:
        for key in spec.given(*GRID_KEYS):
            raise InputError(f"The key {key} has no effect without a grid.")
        return community
    with at("grid"):
        grid = as_grid(spec.grid, context.folder)
    for place, home in enumerate(homes):
        with at_entry("homes", place, home.name):
            grid.positions([] if home.bus is None else [home.bus])
    bus = None if homes[0].bus is None else tuple(each("bus").tolist())
    return replace(community, grid=grid, bus=bus, **spec.given(*GRID_KEYS))


def document(community: Community) -> dict[str, Any]:
    homes = [
        {
            "name": name,
            "load": community.load_profile[home],
            "load_scale": community.load_scale[home],
            "pv": community.pv_profile[home],
            "pv_scale": community.pv_scale[home],
            "shift_weeks": community.shifts_weeks[home],
            "battery_kwh": community.battery_kwh[home],
            "battery_kw": community.battery_kw[home],
            "battery_efficiency": community.round_trip_efficiency[home],
            "tariff": f"tariff{community.tariff[home]}",
            "bus": None if community.bus is None else community.bus[home],
            **_device_document(community.devices[home] if community.devices else ()),
        }
        for home, name in enumerate(community.names or community.agents)
    ]
    on_grid = () if community.grid is None else ("grid", *GRID_KEYS)
    return {
        "period_minutes": community.period_minutes,
        "profiles": community.profiles,
        "temperature": community.temperature,
        **{key: getattr(community, key) for key in on_grid},
        "tariffs": {f"tariff{place}": tariff_document(one) for place, one in enumerate(community.tariffs)},
        "homes": homes,
    }


def _device_document(devices: tuple[Any, ...]) -> dict[str, Any]:
    own = [asdict(device) for device in devices if isinstance(device, LeakyStore)]
    built_in = {
        device.action_name: asdict(device) for device in devices if not isinstance(device, LeakyStore)
    }
    return {**built_in, "devices": own or None}


def _devices(homes: list[Home], context: Context) -> tuple[tuple[HomeDevice, ...], ...]:
    devices = tuple(home.flexible_devices for home in homes for _ in range(home.count))
    kinds = Counter(device.action_name for own in devices for device in own)
    if not kinds:
        return ()
    if len({device.name for home in homes for device in home.devices}) > MAX_OWN_DEVICES:
        raise InputError(f"The homes' own devices may have at most {MAX_OWN_DEVICES} different names.")
    counted = ", ".join(f"{count} {name}" for name, count in kinds.items())
    context.notes.append(f"The homes have flexible devices ({counted}), which need lem/FlexibleHomes-v0.")
    return devices


def _temperature(spec: Spec, given: Temperature | None, profiles: Profiles) -> Temperature | None:
    heated = [place for place, home in enumerate(spec.homes) if home.heat_pump]
    if not heated:
        if given is not None:
            raise InputError("The key temperature has no effect without a heat_pump.")
        return None
    if (temperature := given or bundled_temperature(profiles)) is None:
        with at_entry("homes", heated[0], spec.homes[heated[0]].name):
            raise InputError("Its heat_pump needs the scenario's key temperature.")
    return temperature


def _check(home: Home, spec: Spec) -> None:
    if home.load is None and home.pv is None and not home.battery_kwh and not home.flexible_devices:
        raise InputError("A home needs a load, a pv or a battery, or else a flexible device.")
    if len({device.name for device in home.devices}) < len(home.devices):
        raise InputError("Two of its devices have the same name.")
    for key, needed in (("load_scale", "load"), ("pv_scale", "pv"), ("shift_weeks", "load")):
        if home.given(key) and getattr(home, needed) is None:
            raise InputError(f"The key {key} has no effect without {needed}.")
    if (home.battery_kwh > 0) != (home.battery_kw > 0):
        raise InputError("A battery needs both battery_kwh and battery_kw.")
    if home.tariff is None and len(spec.tariffs) > 1:
        raise InputError(f"The key tariff is required, to choose among {', '.join(spec.tariffs)}.")
    if home.tariff is not None and home.tariff not in spec.tariffs:
        raise unknown("tariff", home.tariff, spec.tariffs)
    if home.bus is not None and spec.grid is None:
        raise InputError("The key bus has no effect without the scenario's grid.")
    if (home.bus is None) != (spec.homes[0].bus is None):
        raise InputError("Give every home its bus, or none.")


def _names(homes: list[Home]) -> tuple[str, ...]:
    """A home without a name takes that of its series, or else its number."""
    names: list[str] = []
    taken = {home.name for home in homes}
    for place, home in enumerate(homes):
        free = (given for given in (home.load, home.pv) if isinstance(given, str) and given not in taken)
        name = next(free, f"home {place + 1}") if home.name is None else home.name
        taken.add(name)
        names += [name] if home.count == 1 else [f"{name} ({copy + 1})" for copy in range(home.count)]
    name, times = Counter(names).most_common(1)[0]
    if times > 1:
        raise InputError(f"{times} homes have the name {name!r}. Give each its own.")
    return tuple(names)


Series = list[tuple[list[Column], list[Column]]]


def _metered(spec: Spec, sources: Sources, prices: list[Column]) -> tuple[WholeDays, int, Series]:
    """Days keep the data's own detail, so that the option period_minutes can still ask for it."""
    series = []
    for place, home in enumerate(spec.homes):
        with at_entry("homes", place, home.name):
            series.append((sources.find(home.load, "energy"), sources.find(home.pv, "energy")))
    energy = [column for load, pv in series for column in (*load, *pv)]
    if not energy:
        raise InputError("No home has a load or a pv.")
    minutes = trading_minutes(spec.period_minutes or max(natural_minutes(energy)))
    columns = [*energy, *prices]
    return sources.whole_days(columns, min(minutes, detail_minutes(columns))), minutes, series


def _tables(
    homes: list[Home], series: Series, days: WholeDays, context: Context
) -> tuple[Profiles, Ints, Ints, Floats]:
    """The profiles, each home's two places in them, and 1 for those that generate."""
    loads = np.zeros((len(homes), *days.live.shape))
    pvs: list[Floats] = []
    pv_place, generates, signed = np.zeros(len(homes), dtype=np.int64), np.zeros(len(homes)), 0
    for place, (home, (load_columns, pv_columns)) in enumerate(zip(homes, series, strict=True)):
        load, pv = days.table(load_columns) * home.load_scale, days.table(pv_columns) * home.pv_scale
        with at_entry("homes", place, home.name):
            _check_signs(home, load, pv, days)
        # What is below zero changes sides, so the net load stays exactly as it was metered.
        signed += bool(min(load.min(), pv.min()) < 0)
        loads[place] = np.maximum(load, 0.0) - np.minimum(pv, 0.0)
        pv = np.maximum(pv, 0.0) - np.minimum(load, 0.0)
        if pv.any():
            pv_place[place], generates[place] = len(pvs), 1.0
            pvs.append(pv)
    if signed:
        context.notes.append(f"At {signed} home(s), negative load counts as PV, or negative PV as load.")
    profiles = days.profiles(loads, np.array(pvs or [np.zeros(days.live.shape)]))
    return profiles, np.arange(len(homes)), pv_place, generates


def _check_signs(home: Home, load: Floats, pv: Floats, days: WholeDays) -> None:
    if pv.sum() < 0:
        raise InputError("Its pv is negative in total. If the file counts output so, set pv_scale = -1.")
    if load.min() < 0 and load.max() <= 0:
        raise InputError(
            "Its load is never positive. If the file counts use as negative, set load_scale = -1."
        )
    if load.min() < 0 and (home.pv is not None or home.shift_weeks):
        raise InputError(
            f"Its load is negative at {days.first_time(load < 0)}, so it is a net meter, which already "
            f"counts the PV. Leave out {'pv' if home.pv is not None else 'shift_weeks'}."
        )


def _ready_profiles(given: Any, context: Context) -> Profiles:
    with at("profiles"):
        if isinstance(given, str) and not given.endswith(".npz"):
            if given not in BUNDLED_PROFILES:
                raise unknown("profiles", given, BUNDLED_PROFILES)
            return BUNDLED_PROFILES[given]()
        profiles = read_table(given, Profiles, context.folder)
        profiles.days("train")
        return profiles


def _places(homes: list[Home], key: str, table: Floats) -> tuple[Ints, Floats]:
    places, scales = [], []
    for place, home in enumerate(homes):
        given, scale = getattr(home, key), getattr(home, f"{key}_scale")
        with at_entry("homes", place, home.name):
            column = 0 if given is None else given
            places.append(whole_number(f"With profiles, {key}", column, 0, table.shape[2] - 1))
            if scale < 0:
                raise InputError(f"With profiles, {key}_scale must not be negative.")
        scales.append(0.0 if given is None else scale)
    return np.array(places), np.array(scales)
