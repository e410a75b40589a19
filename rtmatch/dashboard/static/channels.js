// One row for each signal: its value, its controls and its trend.

import { drawSignal, inputTraces, outputTraces, schedulingTraces } from "./charts.js";
import { byId, reading, short } from "./text.js";

const TAKE_OVER = "This loop only advises so far. Take over the plant, and start writing its inputs?";
const HAND_BACK = "Apply the safe input, and from then on only advise?";

// A pair of buttons for one input, or for all of them if `input` is null. Returns what shows a mode.
export function modeSwitch(group, input, send) {
  let present;
  group.addEventListener("click", ({ target }) => {
    const mode = target.value;
    if (!mode || (mode === "advisory" && mode === present)) return;
    const question = present === "advisory" ? TAKE_OVER : mode === "advisory" ? HAND_BACK : null;
    if (!question || confirm(question)) send({ action: "mode", mode, input });
  });
  return (mode) => {
    present = mode;
    for (const button of group.children) button.setAttribute("aria-pressed", button.value === mode);
  };
}

function addRow(role, index, name) {
  const row = byId("channel").content.firstElementChild.cloneNode(true);
  const part = (selector) => row.querySelector(selector);
  row.id = `${role}-${index}`;
  part("h2 small").textContent = role;
  part("h2 span").textContent = name;
  byId("channels").append(row);
  return part;
}

function onEntry(part, label, name, act) {
  const field = part("input");
  field.placeholder = label;
  field.setAttribute("aria-label", `${label} of ${name}`);
  part("form").addEventListener("submit", async (event) => {
    event.preventDefault();
    const typed = field.value;
    if ((await act(typed)) && field.value === typed) field.value = "";
  });
}

function outputRow(name, index, recorded, send) {
  const part = addRow("output", index, name);
  part(".switch").remove();
  onEntry(part, "New setpoint", name, (value) => send({ action: "setpoint", output: index, value }));
  return (state, samples) => {
    part("output").textContent = reading(state.status.y[index], recorded);
    part("p").textContent = `reference ${reading(state.status.reference[index], recorded)}`;
    drawSignal(part(".chart"), state, samples, outputTraces(state, index), recorded);
  };
}

function inputRow(name, index, recorded, send) {
  const part = addRow("input", index, name);
  const showMode = modeSwitch(part(".switch"), index, send);
  part(".switch").setAttribute("aria-label", `Mode of ${name}`);
  onEntry(part, "Manual value", name, (value) => send({ action: "manual", input: index, value }));
  return (state, samples) => {
    const { status, settings } = state;
    const mode = status.modes[index];
    const [low, high] = [settings.u_min[index], settings.u_max[index]].map((side) => (side === null ? "none" : short(side)));
    let note = low === "none" && high === "none" ? "no limits" : `limits ${low} to ${high}`;
    if (mode === "advisory") note = `advised ${reading(status.advice[index], recorded)}`;
    if (status.state === "ended") note = "before the run ended";
    showMode(mode);
    part(".switch").hidden = mode === "advisory"; // a plant is taken over as a whole
    for (const control of part("form").elements) control.disabled = mode !== "manual";
    part("output").textContent = reading(status.u[index], recorded);
    part("p").textContent = note;
    drawSignal(part(".chart"), state, samples, inputTraces(state, index), recorded);
  };
}

function schedulingRow(name, index, recorded) {
  const part = addRow("scheduling", index, name);
  part(".switch").remove();
  part("form").remove();
  return (state, samples) => {
    part("output").textContent = reading(state.rows.p.at(-1)?.[index] ?? null, recorded);
    drawSignal(part(".chart"), state, samples, schedulingTraces(state, index), recorded);
  };
}

// Builds the rows, and returns what shows a state in them.
export function channelRows({ names, recorded }, send) {
  const rows = Object.entries({ outputs: outputRow, inputs: inputRow, scheduling: schedulingRow }).flatMap(
    ([group, build]) => names[group].map((name, index) => build(name, index, recorded[group][index], send)),
  );
  return (state, samples) => rows.forEach((show) => show(state, samples));
}
