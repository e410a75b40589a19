// The trends. Users' names stay out of them, as Plotly would read a name as markup.

import { timeUnit } from "./text.js";

const [BLUE, ORANGE, GREEN, GREY, RED] = ["#1f6fb2", "#e07b00", "#2a9d6a", "#8993a1", "#c0392b"];
const MOST_AHEAD = 0.3; // of the span shown, for the predicted path
const REST = 4; // after drawing, charts rest this many times as long
const LONGEST_REST_MS = 3000;

let restUntil = 0;
let resting = false;

// The browser's machine may also run the loop. On a slow one, values stay live and charts skip frames.
export function paceCharts(force, show) {
  const began = performance.now();
  resting = !force && began < restUntil;
  show();
  if (!resting) restUntil = performance.now() + Math.min(REST * (performance.now() - began), LONGEST_REST_MS);
}

const column = (rows, index) => rows.map((row) => row[index]);
const known = (values) => values.filter((value) => value !== null);

function trace(name, time, values, color, line = {}) {
  return { name, x: time, y: values, mode: "lines", line: { color, width: 1.8, ...line } };
}

function limit(time, values) {
  return { ...trace("limit", time, values, RED, { dash: "dot", width: 1.2, shape: "hv" }), isLimit: true };
}

function predicted(state, signal, index, line) {
  const { plan } = state;
  if (!plan || state.status.state === "ended") return [];
  return [trace("predicted", plan.time, column(plan[signal], index), GREEN, { width: 2.4, ...line })];
}

export function outputTraces(state, index) {
  const { rows, plan, settings } = state;
  const ends = [rows.time[0], (plan ?? rows).time.at(-1)];
  return [
    trace("measured", rows.time, column(rows.y, index), BLUE),
    trace("reference", rows.time, column(rows.reference, index), ORANGE, { dash: "dash", width: 1.5 }),
    ...predicted(state, "y", index),
    ...[settings.y_min, settings.y_max].map((side) => limit(ends, [side[index], side[index]])),
  ];
}

export function inputTraces(state, index) {
  const { rows, plan, settings } = state;
  const time = [...rows.time, (plan ?? rows).time.at(-1)];
  return [
    trace("applied", rows.time, column(rows.u, index), BLUE, { shape: "hv" }),
    trace("advised", rows.time, column(rows.advice, index), ORANGE, { shape: "hv" }),
    ...predicted(state, "u", index, { shape: "hv" }),
    ...["u_min", "u_max"].map((side) => limit(time, [...column(rows[side], index), settings[side][index]])),
  ];
}

export function schedulingTraces({ rows }, index) {
  return [trace("measured", rows.time, column(rows.p, index), BLUE)];
}

// Around the signals, and around the limits too unless they lie so far off as to flatten them.
function valueRange(traces, [lowest, highest]) {
  const values = (isLimit) => traces.filter((t) => Boolean(t.isLimit) === isLimit).flatMap((t) => known(t.y));
  const signals = values(false);
  if (!signals.length) return [lowest, highest];
  const recorded = highest - lowest || 1;
  const [least, most] = [Math.min(...signals), Math.max(...signals)];
  const reach = 3 * Math.max(most - least, recorded / 20);
  const shown = [least, most, ...values(true).filter((value) => value > least - reach && value < most + reach)];
  const [low, high] = [Math.min(...shown), Math.max(...shown)];
  const margin = Math.max(0.08 * (high - low), (recorded / 100 - (high - low)) / 2);
  return [low - margin, high + margin];
}

function draw(target, state, samples, traces, yaxis, ahead) {
  if (resting || !window.Plotly) return;
  const box = target.getBoundingClientRect();
  if (box.bottom < 0 || box.top > innerHeight) return;
  const span = samples * (state.sample_time ?? 1);
  const now = state.plan?.time[0] ?? state.rows.time.at(-1) ?? 0; // rows come a little after the plan
  const start = Math.max(now - span, 0);
  const end = start + span + (ahead && state.plan ? Math.min(state.plan.time.at(-1) - state.plan.time[0], MOST_AHEAD * span) : 0);
  const [unit, size] = timeUnit(span);
  const drawn = traces.filter((t) => known(t.y).length);
  const data = drawn.map((t, index) => ({
    ...t,
    x: t.x.map((time) => time / size),
    showlegend: drawn.findIndex((other) => other.name === t.name) === index,
  }));
  const axis = { gridcolor: "#e8ecf0", zeroline: false, fixedrange: true, exponentformat: "e" };
  const future = { type: "rect", yref: "paper", x0: now / size, x1: end / size, y0: 0, y1: 1 };
  const layout = {
    width: box.width,
    height: box.height,
    margin: { l: 56, r: 20, t: 26, b: 22, pad: 3, autoexpand: false },
    font: { family: "system-ui, sans-serif", size: 12, color: "#556070" },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
    hovermode: "x",
    xaxis: { ...axis, range: [start / size, end / size], ticksuffix: ` ${unit}`, exponentformat: "none" },
    yaxis: { ...axis, ...yaxis },
    shapes: ahead ? [{ ...future, fillcolor: "#2a9d6a0d", line: { width: 0 }, layer: "below" }] : [],
  };
  window.Plotly.react(target, data, layout, { displayModeBar: false });
}

export function drawSignal(target, state, samples, traces, recorded) {
  draw(target, state, samples, traces, { range: valueRange(traces, recorded) }, true);
}

export function drawLatency(target, state, samples) {
  const { rows, status_names: names } = state;
  const notOk = {
    name: "not ok",
    x: rows.time,
    y: rows.status.map((code, row) => (names[code] === "ok" ? null : rows.step_us[row])),
    text: rows.status.map((code) => names[code]),
    hoverinfo: "text",
    mode: "markers",
    marker: { color: RED, size: 4 },
  };
  const traces = [
    trace("step", rows.time, rows.step_us, BLUE, { width: 1 }),
    trace("round trip", rows.time, rows.round_trip_us, GREY, { width: 1 }),
    notOk,
  ];
  draw(target, state, samples, traces, { type: "log", dtick: 1, exponentformat: "none" }, false);
}
