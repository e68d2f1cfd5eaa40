import json

import pytest

import beamctl
from beamctl.config.bench import read_bench
from beamctl.store.database import Database
from support import fast_bench


def test_deleting_a_characterization_revives_no_older_survey(tmp_path):
    keys, other = fast_bench(4), fast_bench(5)

    def add_survey(bench, calibration=None):
        identity = json.dumps(read_bench(bench).identity.to_dict())
        with database.connect() as connection, connection:
            query = "INSERT INTO surveys VALUES (NULL, ?, '{}', '', ?)"
            number = connection.execute(query, (identity, calibration)).lastrowid
            connection.execute("INSERT INTO survey_visits VALUES (?, 0, 0, '', '')", (number,))
        return number

    def left():
        surveys = [row["id"] for row in database.rows("SELECT id FROM surveys")]
        assert surveys == [row["survey"] for row in database.rows("SELECT * FROM survey_visits")]
        return surveys

    with beamctl.local_daemon(keys, state_dir=tmp_path) as client:
        database = Database.for_daemon(tmp_path)
        first, second = (client.calibrate()["id"] for _ in range(2))
        client.use_calibration(None)
        of_another_bench = add_survey(other)
        add_survey(keys)
        add_survey(keys, first)
        client.delete_calibration(first)
        assert left() == [of_another_bench]
        with pytest.raises(beamctl.InputError, match="leave out --resume"):
            client.characterize(resume=True, dry_run=True)

        add_survey(keys, second)
        cut_short_later = add_survey(keys)
        client.delete_calibration(second)
        assert left() == [of_another_bench, cut_short_later]
