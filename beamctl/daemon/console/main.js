// Watches the daemon, and sends the requests that drive the bench.

import { call, finished, runJob } from "./api.js";
import { frequencyHz, planned, replan, restore } from "./beam.js";
import { listCodebooks } from "./codebooks.js";
import { FIGURES, amount } from "./figures.js";
import { $, action, say, showProblem } from "./page.js";
import { drawPattern, shown } from "./plots.js";
import { closeAll, extend, listRuns, openRun, overlay } from "./runs.js";
import { duration, showStatus } from "./status.js";

const POLL_MS = 300;
const STATUS_TIMEOUT_MS = 5000;
const PLANNING_JOBS = ["plan", "preview", "compare", "codebook", "estimate"];
const stored = ({ id, active }) => `Calibration ${id} is stored, and ${active ? "active" : "NOT active"}.`;
const loudest = ({ echoes: [echo] = [] }) =>
  echo ? ` The strongest echo is ${Math.round(echo.level_db)} dB, at ${Math.round(echo.azimuth_deg)}° from the probe.` : "";
const OUTCOMES = {
  calibrate: stored,
  characterize: (result) => `${stored(result)} Expect nulls and sidelobes down to ${amount(FIGURES.floor_db, result.floor_db)}.${loudest(result)}`,
  reference: () => "The reference is stored. Put the array back; runs now give gain.",
};
const followed = new Set();
let status = null;
let plannedFor = null;

const benchJob = () => status?.jobs.find((job) => !PLANNING_JOBS.includes(job.kind));

function enableButtons() {
  const isFree = status && !status.lease && !benchJob();
  for (const button of document.querySelectorAll("[data-drives]")) button.disabled = !isFree;
  $("apply").disabled = $("measure").disabled = !(isFree && planned.request);
}

// Whoever started the job, its points are drawn as they arrive.
async function follow(job) {
  if (followed.has(job.id)) return;
  followed.add(job.id);
  let run = null;
  let nextStop = 0;
  try {
    do {
      job = await call(`jobs/${job.id}?wait_s=0.4`);
      if (job.warnings.length && !run) showProblem(job.warnings.join("\n"));
      if (job.run && !run) closeAll();
      if (job.run) nextStop = await extend(job.run, nextStop);
      if (job.run && !run) await listRuns();
      run = job.run;
    } while (["queued", "running"].includes(job.state));
    if (run && job.error) await listRuns();
    const result = await finished(job);
    if (job.kind in OUTCOMES) say("calibrated", OUTCOMES[job.kind](result));
    if (result.warnings?.length && !run && job.kind !== "apply") showProblem(result.warnings.join("\n"));
    if (run) await openRun(run).finally(listRuns);
  } catch (error) {
    showProblem(error.message);
    if (run && shown.live) await overlay(run).catch(() => null);
    if (run) shown.live = null;
    drawPattern();
  }
}

async function poll() {
  try {
    const wasOffline = !status;
    status = await call("status", undefined, STATUS_TIMEOUT_MS);
    showStatus(status, benchJob());
    showMount(status);
    restore(status);
    if (wasOffline || plannedFor !== status.calibration?.id) replan();
    plannedFor = status.calibration?.id;
    if (benchJob()) follow(benchJob());
    if (wasOffline) await Promise.all([listRuns(), listCodebooks()]);
  } catch {
    status = null;
  }
  $("offline").hidden = Boolean(status) || $("login").open;
  enableButtons();
  setTimeout(poll, POLL_MS);
}

function stepped(ids) {
  const [from, to, step] = ids.map((id) => $(id).valueAsNumber);
  const length = Math.floor(Math.abs(to - from) / step + 1e-9) + 1;
  if (!(length <= 100_000)) throw new Error("That is too many angles; take a larger step.");
  return Array.from({ length }, (_, index) => Number((from + Math.sign(to - from) * step * index).toFixed(6)));
}

const moves = (axis) => axis in status.position;
const hasTwoAxes = () => Object.keys(status.position).filter((axis) => axis !== "probe").length > 1;

// With the form as it came, the daemon chooses the stops, and adds one at each null.
function stops() {
  const frequencies_hz = frequencyHz() && [frequencyHz()];
  if (!moves("azimuth")) return { frequencies_hz };
  const ids = ["from", "to", "step"];
  const layout = $("layout").value;
  const second = moves("roll") ? "rolls_deg" : "elevations_deg";
  return {
    angles_deg: ids.every((id) => $(id).value === $(id).defaultValue) ? null : stepped(ids),
    frequencies_hz,
    principal: layout === "principal",
    planes_deg: layout === "cut" && hasTwoAxes() ? [$("phi").valueAsNumber || 0] : null,
    [second]: layout === "raster" ? stepped(ids.map((id) => `second-${id}`)) : null,
  };
}

function showMount() {
  $("angles").hidden = !moves("azimuth");
  $("layouts").hidden = !(moves("azimuth") && hasTwoAxes());
  $("second-axis").textContent = moves("roll") ? "Roll" : "Elevation";
}

// On two axes a run can take hours, so its time is shown before it is started.
async function showEstimate() {
  $("elevations").hidden = $("layout").value !== "raster";
  $("estimate").hidden = true;
  if (!status || !hasTwoAxes() || $("measure").disabled || !$("sweep").checkValidity()) return;
  const { beam, quantizer } = planned.request;
  const { estimate } = await runJob("measure", { beams: [beam], quantizer, ...stops(), dry_run: true, allow_missed: true });
  $("estimate").textContent = `${estimate.stops} stops, about ${duration(estimate.seconds)}`;
  $("estimate").hidden = false;
}

const start = async (path, body) => follow(await call(path, body));

planned.onChange = enableButtons;
$("sweep").addEventListener("change", action(showEstimate));
$("apply").addEventListener("click", action(() => runJob("apply", planned.request)));
$("calibrate").addEventListener("click", action(() => start("calibrate", { deep: $("deep").checked })));
$("characterize").addEventListener("click", action(async () => {
  const resume = $("go-on").checked;
  const { estimate } = await runJob("characterize", { resume, dry_run: true });
  if (confirm(`Characterizing takes about ${duration(estimate.seconds)}. Start it?`)) await start("characterize", { resume });
}));
$("reference").addEventListener("click", action(() => {
  if (!$("standard").value) throw new Error("Give the standard antenna's gain, and put it in the array's place.");
  return start("reference", { gain_dbi: $("standard").valueAsNumber, frequencies_hz: frequencyHz() && [frequencyHz()] });
}));
$("calibrating").addEventListener("submit", (event) => event.preventDefault());
$("measure-book").addEventListener("click", action(() => (
  $("sweep").reportValidity() && start("measure", { codebook: $("books").value, ...stops(), name: $("name").value || null })
)));
$("measure").addEventListener("click", action(() => {
  const { beam, quantizer } = planned.request;
  if (!$("sweep").reportValidity()) return null;
  return start("measure", { beams: [beam], quantizer, ...stops(), name: $("name").value || null });
}));
$("abort").addEventListener("click", action(async () => {
  // The last job is the one that makes the bench safe.
  await finished((await call("abort", {})).at(-1));
  showProblem("Aborted. The turntable is stopped, RF is off, and any samples are kept.");
}));
poll();
