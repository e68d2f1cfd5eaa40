"""One known field, written in each simulator's layout."""

import numpy as np

from support import db, sine

THETAS, PHIS = np.arange(0, 181, 5.0), np.arange(0, 361, 30.0)


def x_polarised(theta, phi):
    """It leans towards +x, so a mirrored or transposed reading shows."""
    return (2 + sine(theta) * sine(90 - phi)) * (1.1 + sine(90 - theta))


def fields(theta, phi, copolar=x_polarised):
    value = complex(copolar(theta, phi))
    parts = value * sine(90 - phi), -value * sine(phi)
    return " ".join(f"{part.real:.9e} {part.imag:.9e}" for part in parts)


def ffd(copolar=x_polarised):
    rows = [fields(theta, phi, copolar) for theta in THETAS for phi in PHIS]
    return "\n".join(["0 180 37", "0 360 13", "Frequencies 1", "Frequency 3e9", *rows])


def cst_row(theta, phi):
    size = x_polarised(theta, phi)
    return (
        f"{theta} {phi} {db(size)} {db(size * sine(90 - phi))} {180 * (90 < phi < 270)} "
        f"{db(size * sine(phi))} {180 * (phi < 180)} 40"
    )


BY_PHI = [(theta, phi) for phi in PHIS for theta in THETAS]
FILES = {
    "a.ffd": ffd(),
    "a.ffs": "\n".join(
        [
            "// CST Farfield Source File\n// Radiated/Accepted/Stimulated Power , "
            f"Frequency\n{1 / 60}\n1\n1\n3e9",
            "// >> Total #phi samples, total #theta samples\n13 37",
            "// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):",
            *(f"{phi} {theta} {fields(theta, phi)}" for theta, phi in BY_PHI),
        ]
    ),
    "a.ffe": "\n".join(
        [
            "##File Type: Far field\n** a comment\n\n#Request Name: FF\n#Frequency: 3.0E+009",
            "#No. of Theta Samples: 37\n#No. of Phi Samples: 13",
            '#  "Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)" "Gain(Total)"',
            *(
                f"{theta} {phi} {fields(theta, phi)} {db(x_polarised(theta, phi))}"
                for theta, phi in BY_PHI
            ),
        ]
    ),
    "a.cut": "\n".join(
        line
        for phi in (0, 90)
        for line in [
            "Field data",
            f"-180.0 5.0 73 {phi}.0 1 1 2",
            *(fields(theta, phi) for theta in range(-180, 181, 5)),
        ]
    ),
    "cst.txt": "\n".join(
        [
            "Theta [deg.]  Phi   [deg.]  Abs(Dir.)[dBi   ]   Abs(Theta)[dBi   ]  "
            "Phase(Theta)[deg.]  Abs(Phi  )[dBi   ]  Phase(Phi  )[deg.]  Ax.Ratio[dB    ]",
            "-" * 40,
            *(cst_row(*each) for each in BY_PHI),
        ]
    ),
}
