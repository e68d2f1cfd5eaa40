"""A codebook as a table, both ways."""

from pathlib import Path
from typing import Any

from beamctl.formats.accounts import tell
from beamctl.formats.code_columns import CODE_COLUMNS, codes_in
from beamctl.formats.table_finding import read_table
from beamctl.formats.table_output import from_text
from beamctl.model.units import Document


def codebook_columns(codebook: Document) -> dict[str, list[Any]]:
    entries = codebook["entries"]
    columns = {key: [entry[key] for entry in entries] for key in ("index", "name")}
    for kind, prefix in CODE_COLUMNS.items():
        channels = zip(*(entry[f"{kind}_codes"] or () for entry in entries), strict=True)
        columns |= {f"{prefix}{number}": list(codes) for number, codes in enumerate(channels, 1)}
    return columns


def read_beams(path: Path) -> list[Document]:
    """Reads a table of codes as the keys of a `codes` beam for each row."""
    table = read_table(path)
    codes = codes_in(table)
    named = [column for column, header in enumerate(table.header) if header.is_named("name")]
    names = table.texts(named[0]) if named else [""] * len(table.rows)
    tell(path, [f"{len(names)} beams ({table.kind})", *table.notes])
    unescape = from_text if table.kind.startswith("table") else str
    return [
        {"method": "codes", "name": unescape(name) or f"row {row}"}
        | {f"{kind}_codes": each[row].tolist() for kind, each in codes.items()}
        for row, name in enumerate(names)
    ]
