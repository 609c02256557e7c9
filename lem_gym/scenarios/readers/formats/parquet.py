"""A parquet file as a sheet."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from lem_gym.scenarios.readers.cells import Column, Sheet
from lem_gym.scenarios.readers.files import check_bytes, check_cells
from lem_gym.scenarios.readers.request import Request


def read_parquet(request: Request, raw: bytes) -> Sheet:
    with pyarrow.parquet.ParquetFile(pa.BufferReader(raw)) as file:
        about = file.metadata
        check_cells(request, about.num_rows, about.num_columns)
        check_bytes(request, sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)))
        table = file.read()
    is_header = np.arange(table.num_rows + 1) == 0
    columns, zone = [], None
    for name, cells in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_dictionary(cells.type):
            cells = cells.cast(cells.type.value_type)
        if not (pa.types.is_nested(cells.type) or pa.types.is_null(cells.type)):
            zone = zone or getattr(cells.type, "tz", None)
            header = Column.of(["" if name.startswith("__index_level") else name])
            columns.append(Column.of(cells).interleave(header, is_header))
    return Sheet(columns, first_row=0, zone=zone)
