// Watches the daemon, and sends the requests that drive the bench.

import { call, finished, runJob } from "./api.js";
import { planned, replan } from "./beam.js";
import { $, action, showProblem } from "./page.js";
import { closeAll, listRuns, openRun, overlay } from "./runs.js";
import { duration, showStatus } from "./status.js";

const POLL_MS = 300;
const STATUS_TIMEOUT_MS = 5000;
const PLANNING_JOBS = ["plan", "preview", "compare", "codebook", "estimate"];
const followed = new Set();
let status = null;
let plannedFor = null;
let phiSet = false;

const benchJob = () => status?.jobs.find((job) => !PLANNING_JOBS.includes(job.kind));

function enableButtons() {
  const isFree = status && !status.lease && !benchJob();
  $("calibrate").disabled = !isFree;
  $("apply").disabled = $("measure").disabled = !(isFree && planned.request);
}

// Whoever started the job, its points are drawn as they arrive.
async function follow(job) {
  if (followed.has(job.id)) return;
  followed.add(job.id);
  let run = null;
  try {
    do {
      job = await call(`jobs/${job.id}?wait_s=0.4`);
      if (job.warnings.length && !run) showProblem(job.warnings.join("\n"));
      if (job.run && !run) closeAll();
      if (job.run) await overlay(job.run);
      if (job.run && !run) await listRuns();
      run = job.run;
    } while (["queued", "running"].includes(job.state));
    if (run) await listRuns();
    const result = await finished(job);
    if (result.warnings?.length && !run && job.kind !== "apply") showProblem(result.warnings.join("\n"));
    if (run) await openRun(run);
  } catch (error) {
    showProblem(error.message);
  }
}

async function poll() {
  try {
    const wasOffline = !status;
    status = await call("status", undefined, STATUS_TIMEOUT_MS);
    showStatus(status, benchJob());
    showMount(status);
    if (!phiSet) $("phi").value = status.cut_phi_deg;
    phiSet = true;
    if (wasOffline || plannedFor !== status.calibration?.id) replan();
    plannedFor = status.calibration?.id;
    if (benchJob()) follow(benchJob());
    if (wasOffline) await listRuns();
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

// With the form as it came, the daemon chooses the stops, and adds one at each null.
function stops() {
  if (status.mount === "scanner") return {};
  const ids = ["from", "to", "step"];
  const layout = $("layout").value;
  const second = status.mount === "roll_over_az" ? "rolls_deg" : "elevations_deg";
  return {
    angles_deg: ids.every((id) => $(id).value === $(id).defaultValue) ? null : stepped(ids),
    principal: layout === "principal",
    [second]: layout === "raster" ? stepped(ids.map((id) => `second-${id}`)) : null,
  };
}

function showMount({ mount }) {
  $("angles").hidden = mount === "scanner";
  $("layouts").hidden = ["azimuth", "scanner"].includes(mount);
  $("second-axis").textContent = mount === "roll_over_az" ? "Roll" : "Elevation";
}

// On two axes a run can take hours, so its time is shown before it is started.
async function showEstimate() {
  $("elevations").hidden = $("layout").value !== "raster";
  $("estimate").hidden = true;
  if (!status || status.mount === "azimuth" || $("measure").disabled || !$("sweep").checkValidity()) return;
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
