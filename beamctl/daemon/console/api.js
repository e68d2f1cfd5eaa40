// The daemon's public HTTP API.

import { $ } from "./page.js";

const TIMEOUT_MS = 120_000;

export async function request(path, body, timeoutMs = TIMEOUT_MS, method = body ? "POST" : "GET") {
  const token = sessionStorage.getItem("token");
  const reply = await fetch(`v1/${path}`, {
    method,
    headers: { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(timeoutMs),
  }).catch(() => {
    throw new Error("The daemon did not answer, so the request may not have been carried out.");
  });
  if (reply.status === 401 && !$("login").open) $("login").showModal();
  if (reply.ok) return reply;
  const refusal = await reply.json().catch(() => null);
  throw new Error(refusal?.error.message ?? `The daemon answered HTTP ${reply.status}.`);
}

export const call = async (...parts) => (await request(...parts)).json();

export const remove = (path) => request(path, undefined, TIMEOUT_MS, "DELETE");

export async function finished(job) {
  while (["queued", "running"].includes(job.state)) job = await call(`jobs/${job.id}?wait_s=10`);
  if (job.error) throw new Error(`${job.kind}: ${job.error.message}`);
  return job.result;
}

export const runJob = async (path, body) => finished(await call(`${path}?wait_s=10`, body));

$("login").addEventListener("submit", () => sessionStorage.setItem("token", $("token").value));
