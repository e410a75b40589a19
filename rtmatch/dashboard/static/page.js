// Asks for the loop's state, shows it, and sends the operator's changes.
// The next question waits for the last answer, so a slow page just shows fewer frames.

import { channelRows, modeSwitch } from "./channels.js";
import { drawLatency, paceCharts } from "./charts.js";
import { settingsForm } from "./settings.js";
import { byId, clock, fillRows, short, timeUnit } from "./text.js";

const PAUSE_MS = 200;
const PATIENCE_MS = 4000;
const SPANS = [100, 300, 1000, 3000, 10000, 30000, 100000];
const FAULTS = { missed: "inputs missed", lost: "samples lost", restarts: "plant restarts" };
const ALARMS = ["model_mismatch", "solve_failed", "term_domain", "bad_measurement", "bad_reference"];
const NO_CONTACT =
  "No contact with the loop: these values are old. It may still be running; see its terminal.";

let showers = null;
let last = null;

const hasEnded = () => last?.status.state === "ended";

function mark(target, text, tone = "") {
  target.hidden = !text;
  if (target.textContent !== text) target.textContent = text;
  for (const name of ["good", "warning", "alarm"]) target.classList.toggle(name, name === tone);
}

function tell(text, tone) {
  const message = byId("message");
  message.hidden = !text;
  message.className = tone;
  message.firstElementChild.textContent = text;
}

// Returns whether the loop took the change.
async function send(change) {
  try {
    const headers = { "Content-Type": "application/json" };
    const response = await fetch("change", { method: "POST", headers, body: JSON.stringify(change) });
    const { error, notices } = await response.json();
    const refusal = response.status === 422 ? `Not changed: ${error}.` : `Unknown outcome: ${error}.`;
    tell(error ? refusal : notices.map((text) => `Notice: ${text}.`).join(" "), error ? "alarm" : "warning");
    return !error;
  } catch {
    tell("No answer: this may not have reached the loop. See its terminal, where Ctrl-C stops it.", "alarm");
    return false;
  }
}

function banner({ state, mode, status, error, unconfirmed, log_problem: logProblem }) {
  if (state === "ended") {
    const cause = error ? `The run has ended: ${error}.` : "The run has ended.";
    if (mode === "advisory") return [`${cause} Nothing was written to the plant.`, error ? "alarm" : "warning"];
    if (unconfirmed) return [`${cause} The plant did not confirm its safe input: check on it.`, "alarm"];
    return error ? [cause, "alarm"] : [`${cause} The plant has its safe input.`, "warning"];
  }
  if (state === "silent") return ["The plant is silent. The loop waits for it.", "alarm"];
  if (status === "model_mismatch") {
    return ["The plant does not behave as the model says. Check it, switch to manual, or stop.", "alarm"];
  }
  if (logProblem) return [`The log is incomplete: ${logProblem}. Control goes on.`, "warning"];
  return [mode === "advisory" ? "Advisory: the loop shows what it would do, and writes nothing." : "", "warning"];
}

function showHeader({ title, status, sample_time: sampleTime }) {
  const running = status.state === "running";
  document.title = `${title || "rtmatch"}: ${status.state}`;
  mark(byId("title"), title);
  mark(byId("state"), running && status.mode === "mixed" ? "running, partly manual" : status.state, running ? "good" : "warning");
  const tone = status.status === "ok" ? "good" : ALARMS.includes(status.status) ? "alarm" : "warning";
  mark(byId("status"), running ? status.status : "", tone);
  mark(byId("clock"), status.samples ? clock(status.time) : "");
  mark(byId("banner"), ...banner(status));
  for (const option of sampleTime ? byId("span").options : []) {
    const [unit, size] = timeUnit(option.value * sampleTime);
    mark(option, `${short((option.value * sampleTime) / size, 2)} ${unit}`);
  }
}

function showCards(state, samples) {
  const { status, latency, changes } = state;
  const faults = Object.entries(FAULTS).map(([key, noun]) => [noun, status[key]]);
  const counts = [...Object.entries(status.statuses), ...faults.filter(([, count]) => count)];
  fillRows(byId("statuses"), counts.map(([name, count]) => [name, count.toLocaleString("en")]));
  const timings = Object.entries({ step: latency.step_us, "round trip": latency.round_trip_us });
  fillRows(byId("latency"), timings.map(([name, points]) => [name, ...(points ?? []).map((us) => short(us, 3))]));
  const made = changes.map(([time, name, value]) => [clock(time ?? 0), name, value]).reverse();
  fillRows(byId("changes"), made.length ? made : [["None so far."]]);
  drawLatency(byId("latency-chart"), state, samples);
}

function show() {
  if (!last) return;
  if (!showers) {
    if (!last.status.may_advise) byId("all-modes").lastElementChild.remove();
    const showMode = modeSwitch(byId("all-modes"), null, send);
    showers = [showHeader, ({ status }) => showMode(status.mode), channelRows(last, send), settingsForm(last, send), showCards];
  }
  paceCharts(hasEnded(), () => showers.forEach((part) => part(last, Number(byId("span").value))));
  if (hasEnded()) {
    document.querySelectorAll("main button, input, .bar button, select").forEach((control) => (control.disabled = true));
  }
}

async function follow() {
  while (!hasEnded()) {
    let fresh = false;
    try {
      const signal = AbortSignal.timeout(PATIENCE_MS);
      last = await (await fetch(`state?samples=${byId("span").value}`, { signal })).json();
      fresh = last.age * 1000 < PATIENCE_MS;
    } catch {
      // shown below as a loss of contact
    }
    document.body.classList.toggle("stale", !fresh);
    if (fresh) {
      try {
        show();
      } catch (error) {
        reportError(error); // one frame that cannot be drawn must not freeze the page
      }
    } else {
      mark(byId("state"), "no contact", "alarm");
      mark(byId("status"), "");
      mark(byId("banner"), NO_CONTACT, "alarm");
    }
    await new Promise((wake) => setTimeout(wake, PAUSE_MS));
  }
}

// Only charts in view are drawn, and after the end no new state comes to draw the others.
for (const event of ["scroll", "resize", "load"]) addEventListener(event, () => hasEnded() && show());
byId("span").append(...SPANS.map((samples) => new Option(`${samples} samples`, samples, false, samples === 300)));
byId("stop").addEventListener("click", () => send({ action: "stop" }));
byId("message").lastElementChild.addEventListener("click", () => tell("", ""));
follow();
