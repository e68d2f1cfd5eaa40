"""How many bits does a 32-element line need for -25 dB sidelobes, over its scan?

Each `# %%` is a cell, so an editor can run this as a notebook.
"""

# %%
import beamctl

bench = {
    "frequency_ghz": 10,
    "array": {"elements": 32, "spacing_wavelengths": 0.5},
    "phase_shifter": {"bits": 4},
    "attenuator": {"bits": 5, "step_db": 0.5},
}
beam = {"taper": {"kind": "taylor", "sidelobe_db": -30}, "search": {"effort": 0.2}}

# %% One beam first: ideal, rounded and searched.
plan = beamctl.plan(beam | {"steer_deg": 23}, bench)
print(plan)
plan.plot().figure.savefig("plan.png")

# %%
study = beamctl.study(
    {
        "bench": bench,
        "beam": beam,
        "trials": 200,
        "sweep": {"phase_bits": [4, 5], "steer_deg": [11, 23, 37]},
        "errors": {"phase_rms_deg": 2, "gain_rms_db": 0.2},
        "limits": {"max_sidelobe_db": -25},
    },
    jobs=1,
)
print(study.to_pandas().pivot(index="steer_deg", columns="phase_bits", values="yield"))
study.plot().figure.savefig("study.png")
