// Past runs, dropped files, and their verdicts.

import { call, request, runJob } from "./api.js";
import { planned } from "./beam.js";
import { FIGURES, amount, figureOfCheck, figuresIn, text } from "./figures.js";
import { $, action, base64Of, download, listItems, make } from "./page.js";
import { drawElements, drawPattern, shown } from "./plots.js";

const PAGE = 30;
const MOST_CHECKS = 40;
const FILE = "File";

let listed = PAGE;
let reported = null;

const rank = ({ met }) => [false, null, true].indexOf(met);

function checkItem({ key, description, value, uncertainty, limit, met, advice }) {
  const outcome = met === null ? "? Not settled" : limit === null ? "Measured" : met ? "✓ Met" : "✕ Missed";
  const figures = [value !== null && amount(figureOfCheck(key), value, uncertainty), limit !== null && `asked for ${amount(figureOfCheck(key), limit)}`];
  return make("li", {}, make("strong", {}, outcome), `: ${[description, ...figures, advice].filter(Boolean).join(", ")}`);
}

function figureRows({ measured: got, far_field: far }) {
  const row = (tag, ...cells) => make("tr", {}, ...cells.map((cell, index) => make(index ? tag : "th", {}, cell)));
  const rows = ["pattern", "peak"]
    .flatMap((group) => figuresIn(group, got))
    .map((figure) => row("td", figure.heading, ...[got, far].filter(Boolean).map((side) => text(figure, side[figure.key]))));
  return far ? [row("th", "", "At the probe", "Far field, predicted"), ...rows] : rows;
}

function showVerdict(title, result, run) {
  reported = run;
  $("result").hidden = false;
  $("result-title").textContent = title;
  $("report").hidden = run === null;
  $("verdict").className = result.verdict;
  $("verdict").replaceChildren(
    make("strong", {}, result.verdict === "pass" ? "✓ Pass" : "✕ Fail"),
    `: ${result.headline.replaceAll(" -", " −")}`,
    result.pointing_error_deg === null ? "" : `, pointing error ${amount(FIGURES.pointing_error_deg, result.pointing_error_deg, result.uncertainty.pointing_error_deg)}`,
  );
  shown.suspects = result.findings.filter((each) => each.kind === "dead_element").flatMap((each) => each.elements);
  if (shown.preview) drawElements();
  $("figures").replaceChildren(...figureRows(result));
  $("checks").replaceChildren(...result.checks.toSorted((one, other) => rank(one) - rank(other)).slice(0, MOST_CHECKS).map(checkItem));
  $("findings").replaceChildren(...listItems([...result.findings.filter((each) => each.kind !== "missed_limit").map((each) => each.message), ...(result.warnings ?? [])]));
}

export async function overlay(run) {
  shown.overlays.set(`Run ${run}`, await call(`runs/${run}/curves`));
  if (shown.live?.name === `Run ${run}`) shown.live = null;
  drawPattern();
}

// A run in progress gains only its new stops. Returns the stop to ask from next.
export async function extend(run, fromStop) {
  const { next_stop, places, beams, measured, predicted } = await call(`runs/${run}/points?from_stop=${fromStop}`);
  if (!fromStop) shown.live = { name: `Run ${run}`, places: {}, beams: beams.map((name) => ({ name, measured: [], predicted: [] })) };
  for (const [axis, values] of Object.entries(places)) shown.live.places[axis] = (shown.live.places[axis] ?? []).concat(values);
  shown.live.beams.forEach((beam, index) => {
    beam.measured = beam.measured.concat(measured[index]);
    beam.predicted = beam.predicted.concat(predicted[index]);
  });
  drawPattern();
  return next_stop;
}

export async function openRun(run) {
  $("result").hidden = true;
  await overlay(run);
  const result = await call(`runs/${run}/comparison`);
  showVerdict(`Run ${run}${result.simulated ? " (simulated)" : ""}`, result, run);
}

function close(label, run) {
  shown.overlays.delete(label);
  if (reported === run) $("result").hidden = true;
  drawPattern();
}

export function closeAll() {
  shown.overlays.clear();
  $("result").hidden = $("forget").hidden = true;
}

export async function listRuns() {
  const runs = await call(`runs?limit=${listed}&judge=true&search=${encodeURIComponent($("search").value)}`);
  $("no-runs").hidden = runs.length > 0 || Boolean($("search").value);
  $("older").hidden = runs.length < listed;
  $("runs").replaceChildren(...runs.map(({ id, name, state, started_at, tags, verdict }) => {
    const onchange = action(({ target }) => (target.checked ? openRun(id) : close(`Run ${id}`, id)));
    const tick = make("input", { type: "checkbox", checked: shown.overlays.has(`Run ${id}`), onchange });
    const when = new Date(started_at).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
    const title = make("span", {}, `Run ${id}${name ? ` · ${name}` : ""}`, make("small", {}, [when, { pass: "✓ pass", fail: "✕ fail" }[verdict], state !== "complete" && state, ...tags.map((tag) => `#${tag}`)].filter(Boolean).join(" · ")));
    return make("li", {}, make("label", { className: "tick" }, tick, title));
  }));
}

function typedOptions() {
  const pairs = $("options").value.split(",").filter((each) => each.trim()).map((each) => {
    const [key, value] = each.split("=").map((part) => part.trim());
    if (!value) throw new Error("Write the options as key=value, with commas between them.");
    return [key, { true: true, false: false }[value] ?? (isNaN(value) ? value : Number(value))];
  });
  return Object.fromEntries(pairs);
}

async function compareFile(file) {
  if (!file) return;
  if (!planned.request) throw new Error("Plan the beam that the file measured, then drop it again.");
  close(FILE, null);
  const body = { ...planned.request, file_name: file.name, content_base64: await base64Of(file), options: typedOptions() };
  const result = await runJob("compare", body);
  shown.overlays.set(FILE, result.curves);
  $("forget").hidden = false;
  drawPattern();
  showVerdict(`${file.name} against ${result.beam}`, result, null);
}

$("search").addEventListener("input", action(listRuns));
$("older").addEventListener("click", action(() => {
  listed += PAGE;
  return listRuns();
}));
$("report").addEventListener("click", action(async () => {
  download(await (await request(`runs/${reported}/report`)).blob(), `run-${reported}.html`);
}));
$("forget").addEventListener("click", () => {
  $("forget").hidden = true;
  close(FILE, null);
});
$("file").addEventListener("change", action(({ target }) => {
  const [file] = target.files;
  target.value = "";
  return compareFile(file);
}));
// Anywhere on the page: a near miss would otherwise open the file, and take Abort away.
document.addEventListener("dragover", (event) => event.preventDefault());
document.addEventListener("drop", action((event) => {
  event.preventDefault();
  return compareFile(event.dataTransfer.files[0]);
}));
