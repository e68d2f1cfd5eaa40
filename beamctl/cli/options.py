"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

Json = Annotated[bool, Option("--json", help="Print one JSON document.")]
BenchFile = Annotated[Path, Option("--bench", help="The bench file.", show_default=False)]
Url = Annotated[
    str | None, Option(envvar="BEAMCTL_URL", help="The daemon, if not at the default address.")
]
Simulate = Annotated[bool, Option("--simulate", help="Use emulators in place of the instruments.")]
Trace = Annotated[bool, Option("--trace", help="Log every byte on the wires.")]
Quantizer = Annotated[
    str | None, Option(help="How codes are chosen: search (the default) or round.")
]
Steer = Annotated[
    str | None,
    Option(
        metavar="DEG", help="Steer to an angle, az=AZ,el=EL or THETA,PHI, whatever the file says."
    ),
]
AllowMissed = Annotated[
    bool, Option("--allow-missed", help="Send a beam even though it misses its own limits.")
]
Angles = Annotated[
    str | None, Option(metavar="START:STOP:STEP", help="Degrees, or a list. Default: -90:90:1.")
]
Frequencies = Annotated[
    str | None, Option(metavar="START:STOP:STEP", help="Or a list. Default: the bench's own.")
]
CalibrationFile = Annotated[Path | None, Option(help="An exported calibration.")]
Codebook = Annotated[str | None, Option(metavar="NAME", help="Take the beam from this codebook.")]
ReportFile = Annotated[Path | None, Option("--report", help="Write the HTML report here.")]
Zeroed = Annotated[
    bool, Option("--zeroed", help="The turntable, which cannot home, started at zero.")
]
Yes = Annotated[bool, Option("--yes", help="Do not ask first.")]
Plot = Annotated[Path | None, Option(help="Draw it, as .png, .svg or .pdf.")]
