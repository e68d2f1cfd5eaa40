"""Where each positioner that cannot home was left, so that a zero that has moved is noticed."""

import json

from beamctl.store.database import Database


class PositionStore:
    """A positioner's readings are None if nobody knows where it stopped."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def read(self) -> dict[str, list[float] | None]:
        rows = self._database.rows("SELECT * FROM last_positions")
        return {row["positioner"]: json.loads(row["readings"]) for row in rows}

    def write(self, positioner: str, readings: list[float] | None) -> None:
        with self._database.connect() as connection, connection:
            connection.execute(
                "INSERT OR REPLACE INTO last_positions VALUES (?, ?)",
                (positioner, json.dumps(readings)),
            )
