"""Calibrate a bench, measure a beam, and keep the report.

Start `beamctl serve --bench YOUR.bench.toml` first, with `--simulate` to rehearse.
Each `# %%` is a cell, so an editor can run this as a notebook.
"""

# %%
import beamctl

beam = {"name": "main", "steer_deg": 20, "taper": {"kind": "taylor", "sidelobe_db": -25}}
client = beamctl.Client()

# %% While the lease is held, nobody else can drive the bench.
with client.lease("lab measurement"):
    client.calibrate()
    number = client.measure(beam, angles_deg=range(-90, 91, 2), name="Taylor at 20°")["run"]
client.edit_run(number, add_tags=["calibrated"])

# %%
comparison = client.comparison(number)
print(comparison["verdict"], comparison["headline"])
run = beamctl.Run.open(client, number)
run.plot().figure.savefig("measured.png")
run.to_pandas().to_csv("measured.csv")
client.close()
