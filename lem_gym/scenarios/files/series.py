"""A scenario's series: found by name among its data, brought to one step and cut into whole local days."""

import math
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lem_gym._core.arrays import Bools, Floats, Ints, numbers
from lem_gym.errors import InputError, unknown
from lem_gym.scenarios.days import day_numbers, spans_a_cycle, splits_by_week
from lem_gym.scenarios.files.estimated_load import ESTIMATED_LOAD, estimated_load
from lem_gym.scenarios.files.schema import Context, WithSeries
from lem_gym.scenarios.periods import PERIOD_MINUTES, trading_minutes
from lem_gym.scenarios.profiles import Profiles
from lem_gym.scenarios.readers.files import MAX_CELLS
from lem_gym.scenarios.readers.reading import explain_series
from lem_gym.scenarios.readers.request import ReadOptions, time_zone
from lem_gym.scenarios.resampling import Kind, resample, step_seconds
from lem_gym.scenarios.user_files import at


@dataclass(frozen=True, eq=False)
class Source:
    label: str
    frame: pd.DataFrame
    kinds: dict[str, Kind]
    """Empty for a user's own frame, whose series are whatever they are used as."""
    step_seconds: int


class Column(NamedTuple):
    source: Source
    name: str
    kind: Kind

    def __str__(self) -> str:
        return f"{self.source.label}, series {self.name!r}"


@dataclass(frozen=True, eq=False)
class WholeDays:
    minutes: int
    start: pd.DatetimeIndex
    """Of every period that is kept."""
    live: Bools
    """`[day, period]`: false after a short day's end."""
    _values: dict[Column, Floats]
    _kept: Bools

    def table(self, columns: Iterable[Column]) -> Floats:
        """`[day, period]`: the sum of these series."""
        table = np.zeros(self.live.shape)
        for column in columns:
            table[self.live] += self._values[column][self._kept]
        return table

    @property
    def periods(self) -> Ints:
        return np.asarray(self.live.sum(axis=1), dtype=np.int64)

    @property
    def midnights(self) -> pd.DatetimeIndex:
        return self.start[self.periods.cumsum() - self.periods]

    @property
    def date(self) -> Ints:
        return day_numbers(self.midnights.tz_localize(None))

    @property
    def clock_hour(self) -> Floats:
        hour = np.zeros(self.live.shape)
        hour[self.live] = self.start.hour + self.start.minute / 60.0
        return hour

    def first_time(self, found: Bools) -> pd.Timestamp:
        return self.start[found[self.live].argmax()]

    def profiles(self, load_kwh: Floats, pv_kwh: Floats) -> Profiles:
        """From tables `[profile, day, period]`."""
        weekday = self.midnights.weekday.to_numpy(dtype=np.int64)
        load_kwh, pv_kwh = load_kwh.transpose(1, 2, 0), pv_kwh.transpose(1, 2, 0)
        return Profiles(
            load_kwh=load_kwh,
            pv_kwh=pv_kwh,
            clock_hour=self.clock_hour,
            periods=self.periods,
            weekday=weekday,
            period_hours=self.minutes / 60,
            date=self.date,
        )


class Sources:
    def __init__(self, spec: WithSeries, context: Context) -> None:
        self._spec, self._context = spec, context
        with at("timezone"):
            self._zone = time_zone(spec.timezone)
        self._unused: dict[Source, str] = {}
        self._by_name: dict[str, list[tuple[Source, str]]] = {}
        self._loose: dict[int, Source] = {}
        for key, given in spec.data.items():
            with at(f"data.{key}"):
                source = self._read(key, given)
            self._unused[source] = key
            for name in source.frame:
                for alias in {name, f"{key}/{name}", *([key] if source.frame.shape[1] == 1 else [])}:
                    self._by_name.setdefault(unicodedata.normalize("NFC", alias), []).append((source, name))

    def find(self, given: Any, kind: Kind) -> list[Column]:
        """The series that a name, a list of names or a pandas Series stands for; none for None."""
        items = [] if given is None else given if isinstance(given, list) else [given]
        columns = [self._column(item, kind) for item in items]
        if len(set(columns)) < len(columns):
            raise InputError("A series is listed twice, and would count twice.")
        if given is not None and not columns:
            raise InputError("The list of series is empty.")
        return columns

    def require_all_used(self) -> None:
        for key in self._unused.values():
            raise InputError(f"data.{key}: None of its series is used. Name one, or delete this entry.")

    def whole_days(self, columns: Sequence[Column], minutes: float) -> WholeDays:
        """The days that all of these series cover."""
        minutes, columns = trading_minutes(minutes), list(dict.fromkeys(columns))
        by_source: dict[tuple[Source, Kind], list[str]] = {}
        for column in columns:
            by_source.setdefault((column.source, column.kind), []).append(column.name)
        frames = {key: self._at_step(*key, names, minutes) for key, names in by_source.items()}
        start = self._shared_span([(source.label, frame.index) for (source, _), frame in frames.items()])
        values = {}
        for (source, kind), frame in frames.items():
            first = frame.index.get_loc(start[0])
            for name in by_source[source, kind]:
                values[Column(source, name, kind)] = frame[name].to_numpy()[first : first + len(start)]

        dates, day = np.unique(start.tz_localize(None).normalize(), return_inverse=True)
        whole, step = np.ones(len(dates), dtype=bool), pd.Timedelta(minutes=minutes)
        whole[0] &= (start[0] - step).date() != start[0].date()
        whole[-1] &= (start[-1] + step).date() != start[-1].date()
        if not whole.all():
            self._context.notes.append(f"{(~whole).sum()} part(s) of a day at the data's ends are left out.")
        whole &= ~self._days_with_gaps(values, start, day, whole)
        if whole.sum() < 2:
            raise InputError(
                f"From {start[0]} to {start[-1]}, the series share {whole.sum()} whole day(s) without gaps. "
                "Training and testing need one each."
            )
        periods = np.bincount(day)[whole]
        live = np.arange(periods.max()) < periods[:, None]
        days = WholeDays(minutes, start[whole[day]], live, values, whole[day])
        self._explain_split(days.date)
        return days

    def _explain_split(self, date: Ints) -> None:
        rule = "so the last quarter of the days is for testing. Another scenario may train on those days."
        if not spans_a_cycle(date):
            self._context.notes.append(f"The series share less than four weeks, {rule}")
        elif not splits_by_week(date):
            self._context.warn(f"Gaps leave too little of the test or training weeks, {rule}")

    def _read(self, key: str, given: Any) -> Source:
        if isinstance(given, pd.Series | pd.DataFrame):
            return self._own(f"data.{key}", given)
        options = {"path": given} if isinstance(given, str) else given
        if not isinstance(options, dict):
            raise InputError("This must be a path, a table with a path, or a DataFrame.")
        known = ["path", "estimate_load", *(name for name in ReadOptions.model_fields if name != "timezone")]
        for name in options:
            if name in ("timezone", "period_minutes", "skip_days_with_gaps", "grid", "prices"):
                raise InputError(f"The key {name} is for the whole scenario: put it above the first heading.")
            if name not in known:
                raise unknown("key", name, known)
        if not isinstance(options.get("path"), str):
            raise InputError("The key path must name a meter or price file.")
        path = self._context.folder.file(options["path"])
        arguments = {name: value for name, value in options.items() if name in ReadOptions.model_fields}
        reading = explain_series(path, self._zone, **arguments)
        self._context.notes += [f"{path.name}: {sentence}" for sentence in reading.assumptions]
        if not options.get("fill_gaps") and (spread := sum(one.filled for one in reading.series.values())):
            self._context.warn(f"{path.name}: {spread} interval(s) are estimates between counter readings.")
        source = Source(str(path), reading.frame, reading.kinds, round(reading.step_minutes * 60))
        if "estimate_load" in options:
            with at("estimate_load"):
                self._add_estimated_load(source, options["estimate_load"])
        return source

    def _add_estimated_load(self, source: Source, given: Any) -> None:
        names = given if isinstance(given, list) else [given]
        energy = [name for name, kind in source.kinds.items() if kind == "energy"]
        for name in names or [""]:
            if name not in energy:
                raise unknown("series of energy", name, energy)
        if ESTIMATED_LOAD in source.kinds:
            raise InputError(f"The file already has a series {ESTIMATED_LOAD!r}. Rename it.")
        source.frame[ESTIMATED_LOAD], source.kinds[ESTIMATED_LOAD] = (
            estimated_load(source.frame[names]),
            "energy",
        )
        self._context.notes.append(
            f"{ESTIMATED_LOAD!r} is the flow at the meter, but at least its base load."
        )

    def _own(self, label: str, given: pd.Series | pd.DataFrame) -> Source:
        frame = pd.DataFrame(given)
        index, names = frame.index, [str(name) for name in frame.columns]
        if not isinstance(index, pd.DatetimeIndex):
            raise InputError("Series must be indexed by the start of each interval, as a DatetimeIndex.")
        if frame.size > MAX_CELLS:
            raise InputError(f"Its {frame.size:,} values are past the limit of {MAX_CELLS:,}.")
        if len(set(names)) < len(names):
            raise InputError("Two of its columns have the same name.")
        if not all(dtype.kind in "fiu" for dtype in frame.dtypes):
            raise InputError("Every column must hold numbers: kWh per interval, or money per kWh.")
        if self._zone is not None and index.tz is None:
            index = index.tz_localize(self._zone, ambiguous="NaT", nonexistent="NaT")
            if index.hasnans:
                when = frame.index[index.isna()][0]
                raise InputError(f"The clocks change at {when}. Give the index its own time zone.")
        index = index if self._zone is None else index.tz_convert(self._zone)
        if 3600 % (step := step_seconds(index)):
            raise InputError(f"Its step of {step / 60:g} minutes must divide an hour.")
        values = numbers("The series", frame.to_numpy(dtype=float, na_value=np.nan))
        return Source(label, pd.DataFrame(values, index.as_unit("ns"), names), {}, step)

    def _column(self, given: Any, kind: Kind) -> Column:
        if isinstance(given, pd.Series) or (isinstance(given, pd.DataFrame) and given.shape[1] == 1):
            if id(given) not in self._loose:
                self._loose[id(given)] = self._own("The data given", given)
            return Column(self._loose[id(given)], self._loose[id(given)].frame.columns[0], kind)
        if not isinstance(given, str):
            raise InputError(f"A series is named by text, in quotes, and not by {given!r:.60}.")
        found = self._by_name.get(unicodedata.normalize("NFC", given))
        if found is None:
            names = [name for name, (first, *_) in self._by_name.items() if name == first[1]]
            raise InputError(f"{unknown('series', given, names)} Files are listed under [data].")
        if len(found) > 1:
            raise InputError(
                f"Several files have a series {given!r}. Put the key of its data and / before it."
            )
        source, name = found[0]
        if source.kinds.get(name, kind) != kind:
            raise InputError(
                f"The series {given!r} is of {source.kinds[name]}, where one of {kind} is needed."
            )
        self._unused.pop(source, None)
        return Column(source, name, kind)

    def _at_step(self, source: Source, kind: Kind, names: list[str], minutes: int) -> pd.DataFrame:
        frame, first = source.frame, source.frame.index[0]
        if self._zone is None and str(first.tz) in ("UTC", "Etc/UTC", "UTC+00:00"):
            raise InputError(
                f"{source.label} is in UTC. Give the scenario's timezone, so that days and tariffs follow "
                'the local clock; timezone = "UTC" keeps it.'
            )
        if source.step_seconds != 60 * minutes or first.minute % minutes or first.second:
            frame = resample(frame[names], minutes, kind, "gap")
            if source.step_seconds > 60 * minutes:
                what = "Energy is split evenly" if kind == "energy" else "Prices are repeated"
                self._context.notes.append(f"{source.label}: {what} over periods of {minutes} minutes.")
        known = np.flatnonzero(np.logical_or.reduce([frame[name].notna().to_numpy() for name in names]))
        if not len(known):
            raise InputError(f"{Column(source, names[0], kind)} has no value for any whole period.")
        return frame.iloc[known[0] : known[-1] + 1]

    def _shared_span(self, spans: list[tuple[str, pd.DatetimeIndex]]) -> pd.DatetimeIndex:
        label, shared = spans[0]
        for other, index in spans[1:]:
            if str(index.tz) != str(shared.tz):
                raise InputError(
                    f"{label} has the time zone {shared.tz}, and {other} has {index.tz}. Give the scenario's "
                    "timezone."
                )
            shared = shared[shared.searchsorted(index[0]) : shared.searchsorted(index[-1], side="right")]
            if not len(shared):
                raise InputError(
                    f"{other} runs from {index[0]} to {index[-1]}, which it doesn't share with {label}."
                )
        day = pd.Timedelta(days=1)
        if any(index[0] <= shared[0] - day or index[-1] >= shared[-1] + day for _, index in spans):
            self._context.warn(f"Only the time that all series cover is used: {shared[0]} to {shared[-1]}.")
        return shared

    def _days_with_gaps(
        self, values: dict[Column, Floats], start: pd.DatetimeIndex, day: Ints, whole: Bools
    ) -> Bools:
        gappy, counts = np.zeros(len(whole), dtype=bool), whole[day]
        for column, series in values.items():
            gaps = np.flatnonzero(~np.isfinite(series) & counts)
            if len(gaps) and not self._spec.skip_days_with_gaps:
                raise InputError(
                    f"{column} has no value for {len(gaps):,} period(s), first at {start[gaps[0]]}. "
                    "Fill short gaps with fill_gaps beside the path, or set skip_days_with_gaps = true."
                )
            gappy[day[gaps]] = True
        if gappy.any():
            self._context.notes.append(f"{gappy.sum()} of {whole.sum()} days have gaps and are left out.")
        return gappy


def detail_minutes(columns: Iterable[Column]) -> int:
    """The longest trading period that no interval of these series ends inside, or else the shortest."""
    sources = {column.source for column in columns}
    firsts = [source.frame.index[0] for source in sources]
    tick = math.gcd(*(source.step_seconds for source in sources), *(60 * t.minute + t.second for t in firsts))
    return max((m for m in PERIOD_MINUTES if tick % (60 * m) == 0), default=min(PERIOD_MINUTES))


def natural_minutes(columns: Iterable[Column]) -> list[int]:
    """For each series, the shortest trading period that its own intervals fill."""
    return [next(m for m in PERIOD_MINUTES if 60 * m % column.source.step_seconds == 0) for column in columns]
