"""Result documents as short tables."""

from typing import Any

from beamctl.cli.output import figure, give_or_take, print_table, say

_METRICS = {
    "peak_deg": ("Peak (°)", ".2f"),
    "azimuth_deg": ("  in azimuth (°)", ".2f"),
    "elevation_deg": ("  in elevation (°)", ".2f"),
    "beamwidth_deg": ("Beamwidth (°)", ".2f"),
    "cross_beamwidth_deg": ("Cross beamwidth (°)", ".2f"),
    "sidelobe_db": ("Sidelobes (dB)", ".2f"),
    "difference_null_db": ("Difference null (dB)", ".1f"),
    "directivity_dbi": ("Directivity (dBi)", ".2f"),
    "efficiency": ("Efficiency", ".3f"),
}
_FIGURES = {
    "steer_deg": ("At scan angle (°)", ".2f"),
    "gain_loss_db": ("Gain given up (dB)", ".2f"),
    "focus_gain_db": ("Gained at the focus (dB)", ".2f"),
    "focus_width_m": ("Width at the focus (m)", ".3g"),
    "focus_sidelobe_db": ("Sidelobes at the focus (dB)", ".1f"),
    "beyond_masks_db": ("Level beyond the masks (dB)", ".1f"),
    "worst_active_reflection_db": ("Worst active reflection (dB)", ".1f"),
    "reflected_power": ("Share of the power reflected", ".3f"),
    "controls_saved": ("Share of controls saved", ".2f"),
    "weight_range_db": ("Weight range (dB)", ".1f"),
    "mismatch": ("Mismatch Δ", ".3f"),
    "power_slope": ("Power slope (rad)", ".4g"),
    "target_power_slope": ("Target's power slope (rad)", ".4g"),
    "target_beamwidth_deg": ("Target's beamwidth (°)", ".2f"),
    "target_sidelobe_db": ("Target's sidelobes (dB)", ".2f"),
}
_ERRORS = {
    ("stray_signal_db", ".1f"): "Stray\ndB",
    ("pointing_error_deg", "+.2f"): "Pointing\nerror °",
    ("beamwidth_error_deg", "+.2f"): "Width\nerror °",
    ("sidelobe_error_db", "+.1f"): "Sidelobe\nerror dB",
    ("main_beam_rms_db", ".2f"): "Main\nRMS dB",
}
_GAINS = {
    "directivity_cost_db": "Its cost in directivity (dB)",
    "gain_cost_db": "  in gain and EIRP (dB)",
    "lossless_gain_dbi": "Gain, with no other loss (dBi)",
    "lossless_eirp_dbm": "EIRP, with no other loss (dBm)",
}
_CUT_FIGURES = {
    "peak_deg": ("Peak\n°", ".2f"),
    "beamwidth_deg": ("Width\n°", ".2f"),
    "sidelobe_db": ("Sidelobes\ndB", ".1f"),
}
_MAP_FIGURES = {
    "azimuth_deg": ("Azimuth\n°", ".2f"),
    "elevation_deg": ("Elevation\n°", ".2f"),
    "beamwidth_deg": ("Azimuth\nwidth °", ".2f"),
    "elevation_beamwidth_deg": ("Elevation\nwidth °", ".2f"),
    "sidelobe_db": ("Sidelobes\ndB", ".1f"),
}
_PEAK_FIGURES = {
    "realized_gain_dbi": ("Realised\ngain dBi", ".2f"),
    "eirp_dbm": ("EIRP\ndBm", ".2f"),
    "scan_loss_db": ("Scan\nloss dB", ".2f"),
    "co_polarization": ("Polar-\nised", "s"),
    "cross_polarization_db": ("Cross-pol.\nlinear dB", ".1f"),
    "circular_cross_polarization_db": ("Cross-pol.\ncircular dB", ".1f"),
    "axial_ratio_db": ("Axial\nratio dB", ".1f"),
    "tilt_deg": ("Tilt\n°", ".1f"),
}
_OUTCOMES = {False: "MISSED", None: "not settled", True: "met"}
_MOST_CODES = 128
_MOST_ROWS = 40


def show_plan(plan: dict[str, Any]) -> None:
    last = "Searched" if "rounded" in plan else "Quantized"
    labels = {"ideal": "Ideal", "rounded": "Rounded", "quantized": last}
    columns = {label: plan[key] for key, label in labels.items() if key in plan}
    columns |= {f"at {each['frequency_hz'] / 1e9:.6g}\nGHz": each for each in plan.get("band", [])}
    rows = [
        [label, *(figure(each["metrics"].get(key), form) for each in columns.values())]
        for key, (label, form) in _METRICS.items()
        if any(each["metrics"].get(key) is not None for each in columns.values())
    ]
    rows += [
        [label, *(figure(each["gain"][key]) for each in columns.values())]
        for key, label in _GAINS.items()
        # A codebook of an earlier release has none of these.
        if plan["ideal"].get("gain", {}).get(key) is not None
    ]
    for index, check in enumerate(plan["ideal"]["checks"]):
        if check["key"] in ("min_efficiency", "max_beamwidth_deg"):
            continue
        label = check["description"].removeprefix("the ")
        label = (
            label[0].upper() + label[1:] + (f" ({check['unit'].strip()})" if check["unit"] else "")
        )
        rows.append([label, *(figure(each["checks"][index]["value"]) for each in columns.values())])
        if check["expected"] is not None:
            expected = [
                figure(each["checks"][index]["expected"], ".1f") for each in columns.values()
            ]
            rows.append(["  to expect on this bench", *expected])
    if "pattern_error_db" in (figures := plan["figures"]):
        keys = ["rounded_pattern_error_db"] * ("rounded" in plan) + ["pattern_error_db"]
        rows.append(
            ["Error from the ideal (dB)", "", *(figure(figures[key], ".1f") for key in keys)]
        )
    print_table([plan["name"], *columns], rows + _labelled(plan["figures"], _FIGURES))
    show_codes(plan.get("quantized", {}))
    if any(
        each["key"].startswith("nulls") and each["expected"] is None
        for each in plan["ideal"]["checks"]
    ):
        say("Errors will fill the nulls in; state the bench's [uncertainty] to see how far.")
    for missed in plan["missed"]:
        say(f"MISSED {missed}")


def show_design(design: dict[str, Any]) -> None:
    print_table(["Design", ""], _labelled(design["metrics"], _METRICS | _FIGURES))
    say(f"Subarray sizes: {' '.join(map(str, design['subarray_sizes']))}")
    for missed in design["missed"]:
        say(f"MISSED {missed}")
    if "bench" in design:
        say(f"Wrote {', '.join([design['bench'], *design['beams'].values()])}")


def _labelled(values: dict[str, Any], labels: dict[str, tuple[str, str]]) -> list[list[str]]:
    known = [key for key in labels if values.get(key) is not None]
    return [[labels[key][0], figure(values[key], labels[key][1])] for key in known]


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
            *_ERRORS.values(),
            "",
        ],
        [
            [
                row["beam"],
                f"{row['frequency_hz'] / 1e9:.6g}",
                *(give_or_take(row[key], row["uncertainty"][key], form) for key, form in _ERRORS),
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
    is_cut = rows[0].get("layout") == "cut"
    for columns in (_CUT_FIGURES if is_cut else _MAP_FIGURES, _PEAK_FIGURES):
        known = {
            key: own
            for key, own in columns.items()
            if any(row["measured"].get(key) is not None for row in rows)
        }
        if not known or (columns is _CUT_FIGURES and not rows[0]["far_field"]):
            continue
        lines = []
        for row in rows:
            sides = {"Measured": row["measured"]}
            if row.get("far_field") and columns is not _PEAK_FIGURES:
                sides = {
                    "Measured at the probe": row["measured"],
                    "Far field, predicted": row["far_field"],
                }
            for side, own in sides.items():
                cells = [
                    own.get(key, "-") if form == "s" else figure(own.get(key), form)
                    for key, (_, form) in known.items()
                ]
                name = [row["beam"], f"{row['frequency_hz'] / 1e9:.6g}"][: 2 * (len(rows) > 1)]
                lines.append([*name, side, *cells])
        say("")
        header = [
            *["\nBeam", "\nGHz"] * (len(rows) > 1),
            "",
            *(title for title, _ in known.values()),
        ]
        print_table(header, lines, left=len(header) - len(known))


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
                give_or_take(
                    each["value"], each["uncertainty"], ".2f" if each["unit"] == "°" else ".1f"
                ),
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
        say(f"  characterized, with a floor of about {used['floor_db']:.0f} dB")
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
    labels = (
        _CUT_FIGURES | (_MAP_FIGURES if "azimuth_deg" in result["change"] else {}) | _PEAK_FIGURES
    )
    rows = [
        [
            labels[key][0].replace("\n", " "),
            *(figure(result[side][key]) for side in ("before", "after")),
            figure(change, "+.2f"),
        ]
        for key, change in result["change"].items()
        if key in labels
    ]
    print_table(["", *(f"Run {each}" for each in result["runs"]), "Change"], rows)
    say(
        f"The peak {'gain' if result['levels'] == 'gain' else 'reading'} changed by "
        f"{figure(result['level_change_db'], '+.2f')} dB. Beyond that, "
        f"the patterns differ by {result['difference_db']:.1f} dB RMS, in {result['directions']} "
        "directions."
    )
    show_written(result)


def show_monopulse(result: dict[str, Any]) -> None:
    labels = {
        "slope_per_deg": ("Slope of Δ/Σ (per degree)", ".4g"),
        "normalized_slope": ("Slope, per beamwidth", ".3f"),
        "sum_beamwidth_deg": ("Sum beamwidth (°)", ".2f"),
        "null_deg": ("Null (°)", ".3f"),
        "boresight_error_deg": ("Boresight error (°)", "+.3f"),
        "null_depth_db": ("Null, from the sum's peak (dB)", ".1f"),
    }
    print_table([f"In {result['axis']}", ""], _labelled(result, labels))
    show_written(result)


def show_coverage(coverage: dict[str, Any]) -> None:
    beams, keys = coverage["beams"], ("azimuth_deg", "elevation_deg", "gain_dbi")
    rows = [[at, *(figure(each[key]) for key in keys)] for at, each in enumerate(beams)]
    print_table(["Beam", "Azimuth (°)", "Elevation (°)", "Gain (dBi)"], rows[:_MOST_ROWS])
    spread = dict(zip(coverage["percents"], coverage["gain_percentiles_dbi"], strict=True))
    say(
        f"{len(beams)} beams, crossing at {coverage['crossover_db']:.1f} dB at worst. With no loss "
        f"but the attenuators', the gain is at least {spread[0]:.1f} dBi; {spread[5]:.1f} in 95% "
        f"of the sector, and {spread[50]:.1f} in half."
    )
    show_written(coverage)


def show_written(result: dict[str, Any]) -> None:
    if "plot" in result:
        say(f"Wrote {result['plot']}")
