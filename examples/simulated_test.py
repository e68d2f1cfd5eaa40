"""A test with no hardware: a healthy array must pass, and a dead element must be named.

Run it with `python` or with `pytest`.
"""

import beamctl

BENCH = {
    "frequency_ghz": 10,
    "array": {"elements": 16, "spacing_wavelengths": 0.5},
    "phase_shifter": {"bits": 5},
}


def compared(dead_elements):
    simulation = {"speed": 1e6, "dead_elements": dead_elements}
    with beamctl.local_daemon(BENCH | {"simulation": simulation}) as client:
        run = client.measure({"steer_deg": 0}, {"steer_deg": 25}, quantizer="round")["run"]
        return client.comparison(run)


def test_a_dead_element_is_found():
    assert compared([])["verdict"] == "pass"
    assert compared([5])["findings"][0]["elements"] == [5]


if __name__ == "__main__":
    test_a_dead_element_is_found()
    print("The dead element was found.")
