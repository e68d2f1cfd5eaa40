"""The SCPI of each family of network analyser. A bench file's `commands` can replace any line."""

import re
from dataclasses import dataclass

TRACES = ("beamctl", "beamctl2")


@dataclass(frozen=True)
class Dialect:
    """Commands may be compound lines. An empty one is not sent.

    They are written for channel 1. In `define` and `select`, {n} is a trace's number, {trace} its
    name, {parameter} such as S21.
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
    sweep_type: str = "SENS1:SWE:TYPE"
    # A header, and the value that switches averaging off.
    averaging: str = "SENS1:AVER:STAT 0"
    # An analyser may lack any of the rest. The first gives a sweep's time in seconds.
    duration: str = "SENS1:SWE:TIME?"
    correction: str = "SENS1:CORR:STAT?"
    correction_detail: str = ""
    # Settings that last, and would spoil one sweep of one channel. They are put back afterwards.
    lasting: str = ""
    # Makes the channel the active one, which `lasting` may depend on.
    activate: str = ""


_BUS_TRIGGERED = {
    "define": "CALC1:PAR{n}:DEF {parameter}",
    "select": "CALC1:PAR{n}:SEL",
    "count": "CALC1:PAR:COUN",
    "arm": "TRIG:SOUR BUS;:INIT1:CONT 1",
    "sweep": "TRIG:SING;*OPC?",
    "saved": "CALC1:PAR1:DEF FORM:DATA FORM:BORD INIT1:CONT TRIG:SOUR",
    "lasting": "TRIG:SCOP ACT",
    "activate": "DISP:WIND1:ACT",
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
        correction_detail="SENS1:CORR:SST?",
        lasting="SENS1:SWE:COUN 1;TRIG1:SOUR IMM;INIT1:SCOP SING",
    ),
    "copper_mountain": Dialect(
        **_BUS_TRIGGERED,
        data="CALC1:SEL:DATA:SDAT?",
        format="FORM:DATA ASC",
        output="OUTP:STAT",
        duration="",
    ),
    "ena": Dialect(
        **_BUS_TRIGGERED,
        data="CALC1:DATA:SDAT?",
        format="FORM:DATA REAL;:FORM:BORD SWAP",
        bandwidth="SENS1:BAND",
        power="SOUR1:POW",
    ),
    # Its commands take no channel, and as a network analyser it cannot switch RF off.
    "fieldfox": Dialect(
        define="CALC1:PAR{n}:DEF {parameter}",
        select="CALC1:PAR{n}:SEL",
        count="CALC1:PAR:COUN",
        arm="INIT1:CONT 0",
        sweep="INIT1:IMM;*OPC?",
        data="CALC1:DATA:SDAT?",
        format="FORM ASC,0",
        saved="CALC1:PAR1:DEF FORM INIT1:CONT",
        output="",
        sweep_type="",
        averaging="SENS1:AVER:COUN 1",
        correction="SENS1:CORR:USER?",
    ),
}
_IDENTITIES = {
    "pna": r"(keysight|agilent)[^,]*,(N52|E836|E5080|P50|P93|M93|M98)",
    "ena": r"(keysight|agilent)[^,]*,E50[67]",
    "fieldfox": r"(keysight|agilent)[^,]*,N99",
    "rohde_schwarz": r"rohde[^,]*,Z[NV]",
    "copper_mountain": r"(CMT|copper mountain)",
}


def for_trace(command: str, index: int, parameter: str) -> str:
    """Fills in a command for the trace with this index, from 0."""
    for field, value in {"n": index + 1, "trace": TRACES[index], "parameter": parameter}.items():
        command = command.replace(f"{{{field}}}", str(value))
    return command


def on_channel(command: str, channel: int | None) -> str:
    """Turns a command for channel 1 into one for `channel`, or into one that names none."""
    if channel == 1:
        return command
    return re.sub(
        r"\b((?:SENS|CALC|INIT|TRIG|WIND)(?=1)|SOUR(?=1?:POW))1?", rf"\g<1>{channel or ''}", command
    )


def family_of(identity: str) -> str | None:
    return next(
        (name for name, start in _IDENTITIES.items() if re.match(start, identity, re.I)), None
    )
