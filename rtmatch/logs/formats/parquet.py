"""Parquet files, through pyarrow."""

import numpy as np

from rtmatch.logs.formats.arrays import Arrays
from rtmatch.logs.formats.libraries import library, reading
from rtmatch.logs.table import Table, check_size, check_width


def read_parquet(content: bytes, source: str, decimal: str | None) -> Table:
    arrow = library("pyarrow", "parquet", source, "a Parquet file")
    parquet = library("pyarrow.parquet", "parquet", source, "a Parquet file")
    with reading(source, "Parquet"):
        facts = parquet.read_metadata(arrow.BufferReader(content))
        check_width(facts.num_columns, source)
        groups = [facts.row_group(n) for n in range(facts.num_row_groups)]
        cells = sum(
            group.column(n).num_values for group in groups for n in range(group.num_columns)
        )
        check_size(max(8 * cells, sum(group.total_byte_size for group in groups)), source)
        # As dictionaries, repeated texts take their room only once.
        paths = [facts.schema.column(n).path for n in range(facts.num_columns)]
        file = parquet.ParquetFile(arrow.BufferReader(content), read_dictionary=paths)
        table = file.read(use_threads=False).flatten()
        columns = [
            ("" if name.startswith("__index_level") else name, column.to_numpy())
            for name, column in zip(table.column_names, table.columns, strict=True)
            if not arrow.types.is_nested(column.type)
        ]
        # pandas stores an evenly spaced index as its start and step alone.
        for index in (file.schema_arrow.pandas_metadata or {}).get("index_columns", []):
            if isinstance(index, dict) and index.get("name"):
                steps = index["step"] * np.arange(table.num_rows)
                columns.append((str(index["name"]), index["start"] + steps))
    return Arrays(source, columns, decimal)
