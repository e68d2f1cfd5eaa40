// The header: instruments, lease, calibration and progress.

import { $, fixed, make } from "./page.js";

let pace = {};

export function duration(seconds) {
  const [unit, size] = [["days", 86400], ["h", 3600], ["min", 60]].find(([, each]) => seconds >= 2 * each) ?? ["s", 1];
  return `${Math.max(0, Math.round(seconds / size))} ${unit}`;
}

function showProgress(job) {
  $("job").hidden = !job;
  if (!job) return;
  const { stage, done, total } = job.progress ?? { stage: job.state, done: 0, total: 1 };
  const key = `${job.id} ${stage}`;
  // The first step holds the turntable's move to the start, so the pace is timed from after it.
  if (pace.key !== key || !pace.done) pace = { key, done, at: Date.now() };
  const left = ((Date.now() - pace.at) / 1000 / (done - pace.done)) * (total - done);
  Object.assign($("progress"), { max: total, value: done });
  $("stage").textContent = `${stage} ${done} of ${total}` + (done > pace.done ? `, ${duration(left)} left` : "");
}

export function showStatus(status, job) {
  const { beam, calibration, lease } = status;
  $("bench").textContent = `${status.bench} · ${status.elements} elements · ${status.frequency_hz / 1e9} GHz`;
  $("simulated").hidden = !status.simulated;
  $("instruments").replaceChildren(
    ...Object.entries(status.instruments).map(([role, { ok, identity, error }]) =>
      make("span", { className: ok ? "chip" : "chip warn", title: identity ?? "" }, ok ? `✓ ${role}` : `✕ ${role}: ${error}`),
    ),
  );
  const axes = Object.entries(status.position).filter(([, value]) => value !== null && !job);
  const turntable = axes
    .map(([axis, value]) => `, ${Object.keys(status.position).length === 1 ? "turntable" : axis} at ${fixed(value)}${["x", "y"].includes(axis) ? " mm" : "°"}`)
    .join("");
  $("applied").textContent = (beam ? `Applied: ${beam.name}` : `Array: ${status.array_state}`) + turntable;
  $("calibration").textContent = calibration
    ? `Calibration ${calibration.id}, ${duration((Date.now() - Date.parse(calibration.created_at)) / 1000)} old`
    : "Not calibrated";
  if (status.gain_reference) $("calibration").append(status.gain_reference.stale ? "; gain reference stale" : `; gain reference ${status.gain_reference.id}`);
  $("notices").textContent = status.warnings.join("\n");
  $("notices").hidden = !status.warnings.length;
  $("lease").textContent = lease ? `Held by ${lease.holder}` : "Nobody holds the bench";
  showProgress(job);
}
