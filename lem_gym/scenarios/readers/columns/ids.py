"""The columns that tell the series of a long table apart, and the rows of each series."""

import re
import unicodedata

import numpy as np

from lem_gym._core.arrays import Ints
from lem_gym.scenarios.readers.cells import Codes, Column, Table, folded, joint_codes, words
from lem_gym.scenarios.readers.columns.row_times import Times
from lem_gym.scenarios.readers.columns.times import column_named
from lem_gym.scenarios.readers.request import Request, quoted
from lem_gym.scenarios.readers.spelling.numerals import is_number, is_numeric, unit_in_cells, whole_text
from lem_gym.scenarios.readers.spelling.vocabulary import VALUE_WORDS

ID_WORDS = {
    "id", "lclid", "dataid", "customer", "household", "house", "home", "meter", "site", "building", "nmi",
    "mpan", "mprn", "ean", "cups", "participant", "user", "name", "zählpunkt", "kunde", "area", "region",
    "node", "channel", "register", "direction", "richtung",
}  # fmt: skip


def id_columns(request: Request, table: Table, times: Times, places: list[int]) -> list[int]:
    """The columns that tell series apart: those named like an id, and those that separate equal stamps."""
    if request.options.id_columns is not None:
        asked = [column_named(request, table, name) for name in request.options.id_columns]
        for place in asked:
            _fill_down(request, table, place)
        return asked
    if table.ids is not None:
        return table.ids
    stamps = times.codes[:, 0] if times.slots else times.codes
    ids: list[int] = []
    groups, moments = 0, int(np.count_nonzero(np.bincount(stamps)))

    def split_by(place: int) -> tuple[int, int]:
        """The numbers of groups and of distinct stamps within them, with this column as one more id."""
        keys = joint_codes([table.columns[p].codes for p in (*ids, place)])[0]
        pairs = np.sort(keys.astype(np.int64) * len(times.wall) + stamps)
        return int(keys.max()) + 1, 1 + int(np.count_nonzero(pairs[1:] != pairs[:-1]))

    crowded = moments < 0.8 * len(stamps)
    for place in places:
        column = table.columns[place]
        if words(table.names[place]) & ID_WORDS or crowded:
            if len(column.distinct) == 2 and _is_given_once(column):  # one id for the whole file
                places = [other for other in places if other != place]
            elif not is_numeric(column) or (crowded and not words(table.names[place]) & VALUE_WORDS):
                _fill_down(request, table, place)
    for place in places:
        if words(table.names[place]) & ID_WORDS and _may_be_id(table, place, crowded, bool(times.slots)):
            count, separated = split_by(place)
            if count > groups:
                ids.append(place)
                groups, moments = count, separated
    while moments < 0.8 * len(stamps):
        splits = {
            p: split_by(p) for p in places if p not in ids and _may_be_id(table, p, True, bool(times.slots))
        }
        # Values and quality flags separate stamps too, but leave each of their groups full of holes.
        fullness = {
            place: separated / moments * max(groups, 1) / count
            for place, (count, separated) in splits.items()
            if separated > 1.2 * moments
        }
        best = max(fullness, key=lambda place: fullness[place], default=None)
        if best is None or fullness[best] < (0.8 if is_numeric(table.columns[best]) else 0.3):
            break
        ids.append(best)
        groups, moments = splits[best]
    return ids


def _is_given_once(column: Column) -> bool:
    """Whether a column is empty but for the first row of each of its cells, as merged cells are saved."""
    if not column.cell(0) or (column.codes[:2] == column.codes[0]).all():
        return False
    filled = column.filled()
    return bool(not (filled[1:] & filled[:-1]).any() and 4 * filled.sum() <= len(filled))


def _fill_down(request: Request, table: Table, place: int) -> None:
    column = table.columns[place]
    if _is_given_once(column) and all(
        whole_text(text).isdigit() or not is_number(text) for text in column.sample()
    ):
        table.columns[place] = column.filled_down()
        request.assume(f"An empty {quoted(table.names[place])} is that of the row above.")


def _may_be_id(table: Table, place: int, crowded: bool, row_is_day: bool) -> bool:
    column, named = table.columns[place], words(table.names[place])
    sample = column.sample()
    if not sample or (2 * len(column.distinct) > len(column.codes) and not row_is_day):
        return False
    if not is_numeric(column):
        return not unit_in_cells(column) or bool(named & ID_WORDS)
    if named & VALUE_WORDS or not all(whole_text(text).isdigit() for text in sample):
        return False
    numbered = re.search(r"\d", table.names[place])  # as 'house 1' in a wide table
    return crowded or "id" in named or (len(column.distinct) == 1 and len(sample[0]) > 3 and not numbered)


def rows_by_id(request: Request, table: Table, ids: list[int]) -> dict[str, Ints]:
    """The rows of each id, in the file's order."""
    if not ids:
        return {"": np.arange(len(table.rows))}
    spelt = [_id_names(request, table, place) for place in ids]
    codes, first = joint_codes([codes for _, codes in spelt])
    order = np.argsort(codes, kind="stable")
    keys = [":".join(names[own[row]] for names, own in spelt) for row in first]
    if len(set(keys)) < len(keys):
        raise request.error(
            "two ids give one name when joined by ':'. Rename one.", column=table.names[ids[0]]
        )
    return dict(zip(keys, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True))


def _id_names(request: Request, table: Table, place: int) -> tuple[list[str], Codes]:
    """Spellings that differ only in case or form are one id, under the commonest of them."""
    column = table.columns[place]
    names = [
        re.sub(r'^(\d+)[.,]0$|^="(.*)"$|^BZN\|', r"\1\2", unicodedata.normalize("NFC", text))
        for text in column.texts
    ]
    if "" in names:
        row = column.first_row(np.array(names) == "")
        problem = "the id is empty. Fill it in, or choose others with id_columns=."
        raise request.error(problem, table.rows[row], table.names[place])
    commonest: dict[str, int] = {}
    merged = np.empty(len(names), dtype=np.int32)
    for code in np.argsort(-np.bincount(column.codes), kind="stable"):
        merged[code] = commonest.setdefault(folded(names[code]).rstrip("."), code)
        if names[code] != names[merged[code]]:
            request.assume(
                f"Ids in {quoted(table.names[place])} that differ only in case or form are one id."
            )
    return names, merged[column.codes]
