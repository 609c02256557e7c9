"""From wall-clock stamps to a regular axis of instants, across clock changes."""

from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym.scenarios.readers.cells import Codes
from lem_gym.scenarios.readers.columns.blocks import Block
from lem_gym.scenarios.readers.columns.row_times import Times
from lem_gym.scenarios.readers.request import Request
from lem_gym.scenarios.readers.series.steps import find_step
from lem_gym.scenarios.readers.spelling.stamps import DAY

STARTS_ASSUMED = "Stamps are taken as interval starts; stamps='end' changes that."


@dataclass(eq=False)
class Clock:
    """Arrays are `[stamp]`, and instants are seconds since 1970 in UTC."""

    times: Times
    zone: tzinfo | None
    step: int
    at_end: bool
    """Whether an instant ends its interval."""
    first_pass: Ints
    second_pass: Ints
    """Later than `first_pass` only in the hour that is repeated."""
    skipped: Bools
    off_step: Bools

    def text(self, stamp: int) -> str:
        elapsed = 0 if self.times.elapsed is None else self.times.elapsed[stamp]
        return str(pd.Timestamp(self.times.wall[stamp] + elapsed, unit="s"))


def read_clock(request: Request, times: Times, zone: tzinfo | None, counters: bool) -> Clock:
    naive = np.isnan(times.offset)
    if zone is None and naive.any() and not naive.all():
        raise request.error("only some stamps have an offset from UTC. Pass timezone=.", column=times.name)
    plain = times.wall if times.elapsed is None else times.wall + times.elapsed
    step = find_step(request, times, plain)
    # Loggers are often a few seconds early or late.
    phases, counts = np.unique(
        np.rint(plain / min(step, 60)).astype(np.int64) * min(step, 60) % step, return_counts=True
    )
    phase, slack = phases[counts.argmax()], min(60, step // 10)
    if step >= 300 and phase == step - 60:  # 23:59 for 24:00
        phase, slack = 0, 60
    drift = (plain - phase + step // 2) % step - step // 2
    off_step = np.abs(drift) > slack
    drift[off_step] = 0
    if drift.any():
        request.assume(f"{np.count_nonzero(drift)} stamp(s) are moved onto the step, by a minute at most.")
    wall = times.wall - drift
    at_end = not counters and times.elapsed is None and _at_end(request, times, wall[~off_step], step)
    passes = _passes(wall, times.offset, zone)
    if at_end and naive.all():
        # The interval before a change may end by the old clock (02:00 in spring) or by the new one (03:00).
        by_start = _passes(wall - step, times.offset, zone)
        if times.slots or _fit(by_start, times.codes) > _fit(passes, times.codes):
            passes = by_start[0] + step, by_start[1] + step, by_start[2]
    if times.elapsed is not None:
        late = passes[0] + times.elapsed >= _passes(wall + DAY, times.offset, zone)[0]
        passes = passes[0] + times.elapsed, passes[0] + times.elapsed, late
    return Clock(times, zone, step, at_end, *passes, off_step)


def _at_end(request: Request, times: Times, wall: Ints, step: int) -> bool:
    if request.options.stamps is not None:
        return request.options.stamps == "end"
    if times.marks == "end":
        request.assume("Stamps mark the end of each interval, as the header, a 24:00 or the durations show.")
    if times.marks is not None:
        return times.marks == "end"
    if wall.min() % DAY == step and wall.max() % DAY == 0:
        request.assume(
            "Stamps are taken as interval ends, as they run from one step after midnight to a midnight; "
            "stamps='start' changes that."
        )
        return True
    request.assume(STARTS_ASSUMED)
    return False


def _passes(wall: Ints, offset: Floats, zone: tzinfo | None) -> tuple[Ints, Ints, Bools]:
    """The earlier and the later instant at which the clock shows each time, and whether it never does."""
    naive = np.isnan(offset)
    index = pd.DatetimeIndex(wall.astype("datetime64[s]"))
    instants = []
    for summer in (True, False):
        local = index.tz_localize(zone or UTC, ambiguous=np.full(len(wall), summer), nonexistent="NaT")
        instants.append(
            np.where(naive, local.as_unit("s").asi8, wall - np.nan_to_num(offset).astype(np.int64))
        )
    skipped = naive & local.isna()
    first, second = np.minimum(*instants), np.maximum(*instants)
    if skipped.any():  # the same time of the next hour
        first[skipped] = second[skipped] = (
            index[skipped].shift(1, "h").tz_localize(zone, nonexistent="shift_forward").as_unit("s").asi8
        )
    return first, second, skipped


def _fit(passes: tuple[Ints, Ints, Bools], stamps: Codes) -> int:
    """Rows in a repeated hour speak for a convention, and rows in a skipped one against it."""
    return int((passes[0] != passes[1])[stamps].sum() - passes[2][stamps].sum())


def place_block(request: Request, clock: Clock, block: Block, folds: bool) -> tuple[Ints, Floats, Codes, int]:
    """The instants of a block in rising order, their values and rows, and the count of duplicates dropped."""
    stamps, values, rows = block.stamps, block.values, block.rows
    unusable = clock.off_step[stamps] | clock.skipped[stamps]
    filler = None
    if unusable.any():
        held = unusable & ~np.isnan(values).all(axis=1)
        if folds:
            filler = clock.first_pass[stamps[held]], values[held]
        elif held.any():
            unusable &= ~_labelled_by_old_clock(request, clock, block, held)
        if unusable.any():
            request.assume(
                "Empty cells at times that are off the step, or that the clock skips, are left out."
            )
        stamps, values, rows = stamps[~unusable], values[~unusable], rows[~unusable]
    instants = clock.first_pass[stamps]
    twice = np.flatnonzero(instants != clock.second_pass[stamps])
    if len(twice) and folds:
        request.assume(
            "The energy of the hour that is repeated in autumn is split evenly between its two passes."
        )
        values[twice] /= 2
        instants = np.append(instants, clock.second_pass[stamps[twice]])
        stamps, values, rows = (np.concatenate([array, array[twice]]) for array in (stamps, values, rows))
    elif len(twice):
        later = _second_passes(request, clock, instants, values, rows, twice)
        instants[later] = clock.second_pass[stamps[later]]
    duplicates = 0
    if (np.diff(instants) <= 0).any():
        order = np.argsort(instants, kind="stable")
        instants, values, rows, stamps = instants[order], values[order], rows[order], stamps[order]
        new = np.diff(instants, prepend=instants[0] - 1) > 0
        if not new.all():
            merged = _merge(request, clock, block, values, new, rows, stamps)
            duplicates, instants, values, rows = len(np.unique(rows[~new])), instants[new], merged, rows[new]
    if filler is not None and filler[1].any():
        request.assume("Energy in the hour that the clock skips in spring is added to the hour after it.")
        moved, once = np.unique(filler[0], return_index=True)
        values[np.searchsorted(instants, moved).clip(max=len(instants) - 1)] += filler[1][once]
    return instants, values, rows, duplicates


def _labelled_by_old_clock(request: Request, clock: Clock, block: Block, held: Bools) -> Bools:
    """`[reading]`: those in the skipped hour that stand for the hour after it, which has no rows.

    `held` are the readings that have a value at an impossible time. Zeros there, between hours that have
    energy, are filler. Any other is refused.
    """
    instants, skipped = clock.first_pass[block.stamps], clock.skipped[block.stamps]
    may_move = held & skipped & ~clock.off_step[block.stamps] & (clock.times.elapsed is None)
    has_value = ~skipped & ~np.isnan(block.values).all(axis=1)
    moves = may_move & ~np.isin(instants, instants[has_value])
    is_zero = ~np.nan_to_num(block.values).any(axis=1)
    is_filler = may_move & is_zero & np.isin(instants, instants[has_value & ~is_zero])
    if (left := held & ~moves & ~is_filler).any():
        raise _unusable(request, clock, block.stamps[left][0], block.rows[left][0], block.stamps)
    if moves.any():
        request.assume("The hour after the clock goes forward is labelled by the old clock, and is moved.")
    if is_filler.any():
        request.assume("Zeros in the hour that the clock skips are filler, and are left out.")
    return np.asarray(moves)


def _unusable(request: Request, clock: Clock, stamp: int, row: int, stamps: Codes) -> Exception:
    if clock.skipped[stamp] and clock.times.elapsed is not None:
        problem = (
            "this period lies past the end of its day. Pass the timezone= in which the days are counted."
        )
    elif clock.skipped[stamp]:
        problem = f"{clock.text(stamp)} does not exist in {clock.zone}, where the clock skips it. "
        in_autumn = stamps[clock.first_pass[stamps] != clock.second_pass[stamps]]
        if len(in_autumn) > len(np.unique(in_autumn)):
            problem += "The file repeats the hour in autumn, so this row is filler. Empty it."
        else:
            winter = pd.Timestamp(clock.first_pass[stamp] - DAY, unit="s", tz=UTC).tz_convert(clock.zone)
            problem += (
                f"If the file keeps winter time all year, pass file_timezone='UTC{winter.isoformat()[-6:]}', "
                "and if it is in UTC, file_timezone='UTC'. If its clock does change, the row is filler: "
                "empty it."
            )
    else:
        problem = (
            f"{clock.text(stamp)} is off the step of {clock.step / 60:g} minutes that most stamps keep. "
            "Correct or delete the row."
        )
    return request.error(problem, row, clock.times.name)


def _second_passes(
    request: Request, clock: Clock, instants: Ints, values: Floats, rows: Codes, twice: Ints
) -> Ints:
    """Which of the readings in a repeated hour belong to its second pass. Only their order tells."""
    moves = np.sign(np.diff(instants))
    rising, falling = (moves > 0).sum(), (moves < 0).sum()
    if min(rising, falling) > max(3, 0.2 * (rising + falling)):
        problem = (
            "the rows are in no order, so the two passes of the repeated hour can't be told apart. Sort them."
        )
        raise request.error(problem, rows[twice[0]], clock.times.name)
    twice = twice[::-1] if falling > rising else twice
    later: list[int] = []
    for day in np.unique(np.rint((instants[twice] - instants[twice].min()) / DAY)):
        own = twice[np.rint((instants[twice] - instants[twice].min()) / DAY) == day]
        back = np.flatnonzero(np.diff(instants[own]) < 0)
        if len(back) == 1:
            later.extend(own[back[0] + 1 :])
            continue
        before = len(later)
        for instant in np.unique(instants[own]):
            first, *others = own[instants[own] == instant]
            differing = [k for k in others if not np.array_equal(values[k], values[first], equal_nan=True)]
            later.extend(differing or others)
        if len(later) == before:
            request.assume(
                "The hour that is repeated in autumn appears once, so its second pass is a gap. If the "
                "file's clock never changes, name it with file_timezone=."
            )
    if later:
        request.assume("The two passes of the hour that is repeated in autumn are told apart by row order.")
    return np.array(later, dtype=np.int64)


def _merge(
    request: Request, clock: Clock, block: Block, values: Floats, new: Bools, rows: Codes, stamps: Codes
) -> Floats:
    """One value for each instant. Rows that share one must agree where both are filled."""
    starts = np.flatnonzero(new)
    low: Floats = np.fmin.reduceat(values, starts)
    clash = np.argwhere(low < np.fmax.reduceat(values, starts))
    if len(clash):
        at, series = clash[0]
        group = np.flatnonzero((np.cumsum(new) - 1 == at) & ~np.isnan(values[:, series]))
        other = group[values[group, series] != values[group[0], series]][0]
        hint = "If the clock changes here, pass timezone=. " if clock.zone is None else ""
        raise request.error(
            f"{clock.text(stamps[other])} has {values[other, series]:g} here and "
            f"{values[group[0], series]:g} in row {rows[group[0]]}. {hint}"
            "If these are different series, pass id_columns=; else delete one row.",
            rows[other],
            block.headers[series] or block.names[series],
        )
    return low
