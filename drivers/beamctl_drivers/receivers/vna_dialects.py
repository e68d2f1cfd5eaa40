"""The SCPI of each family of network analyser. A bench file's `commands` can replace any line."""

import re
from dataclasses import dataclass

TRACES = ("beamctl", "beamctl2")


@dataclass(frozen=True)
class Dialect:
    """Commands may be compound lines. An empty one is not sent.

    In `define` and `select`, {n} is a trace's number, {trace} its name, {parameter} such as S21.
    """

    define: str
    select: str
    arm: str
    sweep: str
    data: str
    format: str
    # Headers whose values are saved, and put back afterwards in this order.
    saved: str
    catalogue: str = ""
    # The header that sets how many traces there are, where they go by number.
    count: str = ""
    bandwidth: str = "SENS1:BWID"
    power: str = "SOUR:POW"
    output: str = "OUTP"
    # Where there is none, one frequency is the first point of a very narrow sweep.
    cw_type: str = ""


_BUS_TRIGGERED = {
    "define": "CALC1:PAR{n}:DEF {parameter}",
    "select": "CALC1:PAR{n}:SEL",
    "count": "CALC1:PAR:COUN",
    "arm": "TRIG:SOUR BUS;:INIT1:CONT 1",
    "sweep": "TRIG:SING;*OPC?",
    "saved": "CALC1:PAR1:DEF FORM:DATA FORM:BORD INIT1:CONT TRIG:SOUR",
}
DIALECTS = {
    "pna": Dialect(
        define="CALC1:PAR:EXT '{trace}',{parameter}",
        select="CALC1:PAR:SEL '{trace}'",
        catalogue="CALC1:PAR:CAT:EXT?",
        arm="TRIG:SOUR IMM;:SENS1:SWE:MODE HOLD",
        sweep="SENS1:SWE:MODE SING;*OPC?",
        data="CALC1:DATA? SDATA",
        format="FORM REAL,64;:FORM:BORD SWAP",
        saved="SENS1:FREQ:CW FORM FORM:BORD TRIG:SOUR SENS1:SWE:MODE",
        cw_type="CW",
    ),
    "rohde_schwarz": Dialect(
        define="CALC1:PAR:SDEF '{trace}','{parameter}'",
        select="CALC1:PAR:SEL '{trace}'",
        catalogue="CALC1:PAR:CAT?",
        arm="INIT1:CONT OFF",
        sweep="INIT1:IMM;*OPC?",
        data="CALC1:DATA? SDATA",
        format="FORM REAL,64;:FORM:BORD SWAP",
        saved="SENS1:FREQ:CW FORM FORM:BORD INIT1:CONT",
        power="SOUR1:POW",
        output="OUTP1",
        cw_type="POIN",
    ),
    "copper_mountain": Dialect(
        **_BUS_TRIGGERED, data="CALC1:SEL:DATA:SDAT?", format="FORM:DATA ASC", output="OUTP:STAT"
    ),
    "ena": Dialect(
        **_BUS_TRIGGERED,
        data="CALC1:DATA:SDAT?",
        format="FORM:DATA REAL;:FORM:BORD SWAP",
        bandwidth="SENS1:BAND",
        power="SOUR1:POW",
    ),
}
_IDENTITIES = {
    "pna": r"(keysight|agilent)[^,]*,(N52|E836)",
    "ena": r"(keysight|agilent)[^,]*,E50[67]",
    "rohde_schwarz": r"rohde[^,]*,Z[NV]",
    "copper_mountain": r"(CMT|copper mountain)",
}


def for_trace(command: str, index: int, parameter: str) -> str:
    """Fills in a command for the trace with this index, from 0."""
    for field, value in {"n": index + 1, "trace": TRACES[index], "parameter": parameter}.items():
        command = command.replace(f"{{{field}}}", str(value))
    return command


def family_of(identity: str) -> str | None:
    return next(
        (name for name, start in _IDENTITIES.items() if re.match(start, identity, re.I)), None
    )
