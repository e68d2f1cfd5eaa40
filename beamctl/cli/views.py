"""Result documents as short tables."""

from collections.abc import Sequence
from typing import Any

from beamctl.cli.output import column_title, figure, print_table, say
from beamctl.model.figures.catalogue import FIGURES, GROUPS, Group, figure_of_check, figures_in

_OUTCOMES = {False: "MISSED", None: "not settled", True: "met"}
_MOST_CODES = 128
_MOST_ROWS = 40


def show_plan(plan: dict[str, Any]) -> None:
    last = "Searched" if "rounded" in plan else "Quantized"
    labels = {"ideal": "Ideal", "rounded": "Rounded", "quantized": last}
    columns = {label: plan[key] for key, label in labels.items() if key in plan}
    columns |= {f"at {each['frequency_hz'] / 1e9:.6g}\nGHz": each for each in plan.get("band", [])}
    outcomes = list(columns.values())
    rows = _rows("pattern", *(each["metrics"] for each in outcomes))
    # A codebook of an earlier release has no `gain`.
    rows += _rows("gain", *(each.get("gain", {}) for each in outcomes))
    for checks in zip(*(each["checks"] for each in outcomes), strict=False):
        rows += _rows_of_level(checks)
    if "pattern_error_db" in (figures := plan["figures"]):
        error = FIGURES["pattern_error_db"]
        keys = [f"rounded_{error.key}", error.key] if "rounded" in plan else [error.key]
        rows.append([error.heading, "", *(error.text(figures[key]) for key in keys)])
    print_table([plan["name"], *columns], rows + _rows("method", figures))
    show_codes(plan.get("quantized", {}))
    if any(
        each["key"].startswith("nulls") and each["expected"] is None
        for each in plan["ideal"]["checks"]
    ):
        say("Errors will fill the nulls in; state the bench's [uncertainty] to see how far.")
    for missed in plan["missed"]:
        say(f"MISSED {missed}")


def show_design(design: dict[str, Any]) -> None:
    metrics = design["metrics"]
    print_table(["Design", ""], _rows("pattern", metrics) + _rows("method", metrics))
    say(f"Subarray sizes: {' '.join(map(str, design['subarray_sizes']))}")
    for missed in design["missed"]:
        say(f"MISSED {missed}")
    if "bench" in design:
        say(f"Wrote {', '.join([design['bench'], *design['beams'].values()])}")


def _rows(group: Group, *results: dict[str, Any]) -> list[list[str]]:
    """A row for each figure of the group, with a column for each result."""
    return [
        [each.heading, *(each.text(result.get(each.key)) for result in results)]
        for each in figures_in(group, *results)
    ]


def _rows_of_level(checks: Sequence[dict[str, Any]]) -> list[list[str]]:
    """One limit as each outcome has it. A limit on any figure but a level has that figure's row."""
    level, expected = FIGURES["level_db"], FIGURES["expected_db"]
    if figure_of_check(checks[0]["key"]) != level:
        return []
    name = checks[0]["description"].removeprefix("the ")
    heading = level._replace(label=name[0].upper() + name[1:]).heading
    rows = [[heading, *(level.text(each["value"]) for each in checks)]]
    if checks[0]["expected"] is not None:
        depths = (expected.text(each["expected"]) for each in checks)
        rows.append([f"  {expected.label.lower()}", *depths])
    return rows


def show_codes(document: dict[str, Any]) -> None:
    for key, values in document.items():
        if key.endswith(("_codes", "_settings")) and values:
            more = " ... (--json has all)" if len(values) > _MOST_CODES else ""
            listed = " ".join(f"{each:g}" for each in values[:_MOST_CODES])
            say(f"{key.replace('_', ' ').capitalize()}: {listed}{more}")


def show_comparison(result: dict[str, Any]) -> None:
    rows = result["comparisons"]
    if len(rows) > _MOST_ROWS:
        say(f"The worst {_MOST_ROWS} of {len(rows)} comparisons:")
        rows = sorted(rows, key=lambda row: (row["verdict"], -row["stray_signal_db"]))[:_MOST_ROWS]
    print_table(
        [
            f"Beam, in the\nφ = {result['phi_deg']:g}° cut"
            if result["layout"] == "cut"
            else "\nBeam",
            "\nGHz",
            *map(column_title, GROUPS["error"]),
            "",
        ],
        [
            [
                row["beam"],
                f"{row['frequency_hz'] / 1e9:.6g}",
                *(
                    each.give_or_take(row.get(each.key), row["uncertainty"].get(each.key))
                    for each in GROUPS["error"]
                ),
                row["verdict"],
            ]
            for row in rows
        ],
    )
    show_figures(rows)
    _show_checks(result["checks"])
    if "scan" in result:
        show_scan(result["scan"])
    if "gate" in result:
        show_gate(result["gate"])
    run = f"Run {result['run']}{' (simulated)' * result['simulated']}: " if "run" in result else ""
    say(f"{run}{result['verdict'].upper()}, {result['headline']}")
    for finding in result["findings"]:
        say(f"  - {finding['message']}")
    if "report" in result:
        say(f"Report: {result['report']}")


def show_figures(rows: list[dict[str, Any]]) -> None:
    """What was measured, where that is more than a cut in the far field shows at a glance."""
    if rows[0].get("layout") != "cut" or rows[0]["far_field"]:
        _show_group("pattern", rows)
    _show_group("peak", rows)


def _show_group(group: Group, rows: list[dict[str, Any]]) -> None:
    if not (known := figures_in(group, *(row["measured"] for row in rows))):
        return
    is_one, lines = len(rows) == 1, []
    for row in rows:
        sides = {"Measured": row["measured"]}
        if row.get("far_field") and group == "pattern":
            sides = {
                "Measured at the probe": row["measured"],
                "Far field, predicted": row["far_field"],
            }
        name = [] if is_one else [row["beam"], f"{row['frequency_hz'] / 1e9:.6g}"]
        for side, values in sides.items():
            lines.append([*name, side, *(each.text(values.get(each.key)) for each in known)])
    say("")
    names = [""] if is_one else ["Beam", "GHz", ""]
    print_table([*names, *map(column_title, known)], lines, left=len(names))


def show_scan(scan: dict[str, Any]) -> None:
    method = "fitted sources" if scan["method"] == "sources" else "plane waves"
    say(
        f"The far field, from {scan['points']} points by {method}, holds to "
        f"±{scan['valid_azimuth_deg']:.0f}° in azimuth and ±{scan['valid_elevation_deg']:.0f}° in "
        "elevation."
    )


def show_gate(gate: dict[str, Any]) -> None:
    paths = [
        "leakage"
        if each["is_leakage"]
        else f"{each['level_db']:.0f} dB at {each['extra_m']:+.1f} m"
        for each in gate["echoes"][:4]
    ]
    removed = f"; it stops {', '.join(dict.fromkeys(paths))}" * bool(paths)
    say(f"The gate is {gate['span_ns']:.1f} ns wide, at {gate['delay_ns']:.1f} ns{removed}.")


def _show_checks(checks: list[dict[str, Any]]) -> None:
    if not checks:
        return
    if len(checks) > _MOST_ROWS:
        say(f"The worst {_MOST_ROWS} of {len(checks)} checks:")
        checks = sorted(checks, key=lambda each: list(_OUTCOMES).index(each["met"]))[:_MOST_ROWS]
    say("")
    print_table(
        ["Beam", "Its own limit", "Measured", "Asked", ""],
        [
            [
                each["beam"],
                f"{each['description']} ({each['unit'].strip() or 'ratio'})",
                figure_of_check(each["key"]).give_or_take(each["value"], each["uncertainty"]),
                figure(each["limit"], "g"),
                _OUTCOMES[each["met"]] if each["limit"] is not None or not each["met"] else "",
            ]
            for each in checks
        ],
        left=2,
    )
    for advice in dict.fromkeys(each["advice"] for each in checks if each["advice"]):
        names = dict.fromkeys(each["description"] for each in checks if each["advice"] == advice)
        say(f"  ? {', '.join(names)}: {advice}")
    say("")


def show_status(status: dict[str, Any]) -> None:
    kind = "simulated" if status["simulated"] else "real instruments"
    serial = f", serial number {number}" if (number := status.get("serial_number")) else ""
    say(f"Bench: {status['bench']}{serial} ({status['elements']} elements, {kind})")
    show_instruments(status["instruments"])
    lease, position = status["lease"], status["position"]
    for axis, value in position.items():
        place = "unknown" if value is None else f"{value:g}{' mm' if axis in ('x', 'y') else '°'}"
        say(f"{axis.capitalize() if len(position) > 1 else 'Angle'}: {place}")
    used = status["calibration"]
    say(f"Calibration: {used['id']}, of {used['created_at'][:10]}" if used else "Calibration: none")
    if used and "floor_db" in used:
        say(
            f"  characterized, with a floor of about {FIGURES['floor_db'].amount(used['floor_db'])}"
        )
    if gain := status["gain_reference"]:
        say("Gain reference: " + (gain["stale"] or f"{gain['id']}, of {gain['created_at'][:10]}"))
    if lease:
        say(f"Held by: {lease['holder']}")
    unset = "none, the array is in its safe state" if status["array_state"] == "safe" else "unknown"
    say(f"Beam: {status['beam']['name'] if status['beam'] else unset}")
    show_codes(status["beam"] or {})
    show_jobs(status["jobs"])


def show_instruments(instruments: dict[str, Any]) -> None:
    for role, each in instruments.items():
        say(
            f"{role.capitalize()}: "
            + (each["identity"] if each["ok"] else f"FAULT: {each['error']}")
        )
        if "correction" in each and each["ok"]:
            say(f"  its own correction is {each['correction']}")
        if "acknowledgement" in each and each["ok"]:
            say(f"  codes are acknowledged: {each['acknowledgement']}")


def show_jobs(jobs: list[dict[str, Any]]) -> None:
    for job in jobs:
        now = job["progress"]
        stage = f", {now['stage']} {now['done']} of {now['total']}" if now else ""
        run = f", run {job['run']}" if job["run"] else ""
        say(f"Job {job['id']}: {job['kind']}, {job['state']}{stage}{run}")
        for warning in job.get("warnings", []):
            say(f"  - {warning}")
    if not jobs:
        say("No job is running.")


def show_runs(runs: list[dict[str, Any]], were_searched: bool = False) -> None:
    if not runs:
        say("No run matches." if were_searched else "There are no runs yet.")
        return
    print_table(
        ["Run", "Started (UTC)", "Name", "Bench", "State", "Verdict", "Samples"],
        [
            [
                run["id"],
                run["started_at"][:16].replace("T", " "),
                " ".join([run["name"] or "", *(f"#{each}" for each in run["tags"])]).strip(),
                "simulated" if run["simulated"] else "real",
                run["state"],
                run["verdict"] or "-",
                f"{run['samples_taken']}/{run['samples_planned']}",
            ]
            for run in runs
        ],
        left=6,
    )


def show_two_runs(result: dict[str, Any]) -> None:
    before, after, change = result["before"], result["after"], result["change"]
    rows = [
        [
            each.heading,
            each.text(before[each.key]),
            each.text(after[each.key]),
            each.change(change[each.key]),
        ]
        for each in figures_in("pattern", before) + figures_in("peak", before)
    ]
    print_table(["", *(f"Run {each}" for each in result["runs"]), "Change"], rows)
    level, difference = (
        FIGURES[key].amount(result[key]) for key in ("level_change_db", "difference_db")
    )
    reading = "peak reading, as a gain," if result["levels"] == "gain" else "peak reading"
    say(
        f"The {reading} changed by {level}. Beyond that, the patterns differ by {difference} RMS, "
        f"in {result['directions']} directions."
    )
    show_written(result)


def show_monopulse(result: dict[str, Any]) -> None:
    print_table([f"In {result['axis']}", ""], _rows("monopulse", result))
    show_written(result)


def show_coverage(coverage: dict[str, Any]) -> None:
    beams, gain = coverage["beams"], FIGURES["gain_dbi"]
    columns = [FIGURES["azimuth_deg"], FIGURES["elevation_deg"], gain]
    rows = [[at, *(each.text(beam[each.key]) for each in columns)] for at, beam in enumerate(beams)]
    print_table(["Beam", *(each.heading for each in columns)], rows[:_MOST_ROWS])
    spread = dict(zip(coverage["percents"], coverage["gain_percentiles_dbi"], strict=True))
    crossover = FIGURES["crossover_db"].amount(coverage["crossover_db"])
    say(
        f"{len(beams)} beams, crossing at {crossover} at worst. With no loss but the attenuators', "
        f"the gain is at least {gain.amount(spread[0])}; {gain.text(spread[5])} in 95% of the "
        f"sector, and {gain.text(spread[50])} in half."
    )
    show_written(coverage)


def show_written(result: dict[str, Any]) -> None:
    if "plot" in result:
        say(f"Wrote {result['plot']}")
