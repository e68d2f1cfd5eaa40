// Stored codebooks, and new ones that cover a sector with the planned beam.

import { call, remove, runJob } from "./api.js";
import { planned } from "./beam.js";
import { FIGURES, amount } from "./figures.js";
import { $, action, make, say, showProblem } from "./page.js";

const path = () => `codebooks/${encodeURIComponent($("books").value)}`;

async function listEntries() {
  if (!$("books").value) return;
  const { entries, warnings } = await call(path());
  $("entries").replaceChildren(...entries.map(({ index, name }) => make("option", { value: index }, `${index}: ${name}`)));
  if (warnings.length) say("covered", warnings.join(" "));
}

export async function listCodebooks(chosen = $("books").value) {
  const names = (await call("codebooks")).map(({ name }) => name);
  $("stored").hidden = !names.length;
  $("books").replaceChildren(...names.map((name) => make("option", { value: name, selected: name === chosen }, name)));
  await listEntries();
}

async function cover() {
  if (!$("codebook").reportValidity()) return;
  const span = (id) => [-$(id).valueAsNumber, $(id).valueAsNumber];
  const sector = { azimuth_deg: span("sector-azimuth"), elevation_deg: span("sector-elevation"), crossover_db: $("crossover").valueAsNumber };
  const { beam, quantizer } = planned.request;
  say("covered", "Planning…");
  try {
    const { name, coverage } = await runJob("codebooks", { name: $("book-name").value, beams: [beam], quantizer, sector });
    say("covered", `${coverage.beams.length} beams, crossing at ${amount(FIGURES.crossover_db, coverage.crossover_db)}; at least ${amount(FIGURES.gain_dbi, coverage.gain_percentiles_dbi[0])} with no other loss.`);
    await listCodebooks(name);
  } catch (error) {
    say("covered", "");
    throw error;
  }
}

$("codebook").addEventListener("submit", (event) => event.preventDefault());
$("books").addEventListener("change", action(listEntries));
$("create-book").addEventListener("click", action(cover));
$("apply-entry").addEventListener("click", action(async () => {
  const { warnings } = await runJob("apply", { codebook: $("books").value, entry: Number($("entries").value) });
  showProblem(warnings.join("\n"));
}));
$("delete-book").addEventListener("click", action(async () => {
  if (!confirm(`Delete the codebook ${$("books").value} for good?`)) return;
  await remove(path());
  say("covered", "");
  await listCodebooks();
}));
