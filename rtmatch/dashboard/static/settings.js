// The weights and limits. A cell follows the loop until it is edited, and only edited cells are sent.

import { byId, element, short } from "./text.js";

const OF_INPUTS = {
  u_min: "Lowest",
  u_max: "Highest",
  du_max: "Largest move",
  move_weight: "Move weight",
  input_weight: "Input weight",
};
const OF_OUTPUTS = { y_min: "Lowest", y_max: "Highest", output_weight: "Weight" };

function buildTable(table, role, names, titles) {
  const cells = [];
  table.append(element("tr", ...[role, ...Object.values(titles)].map((title) => element("th", title))));
  names.forEach((name, index) => {
    const fields = Object.entries(titles).map(([setting, title]) => {
      const field = element("input");
      field.name = `${setting}-${index}`;
      field.title = setting;
      field.setAttribute("aria-label", `${title} of ${name}`);
      cells.push({ setting, index, field });
      return element("td", field);
    });
    table.append(element("tr", element("td", name), ...fields));
  });
  return cells;
}

// Builds the form, and returns what shows a state in it.
export function settingsForm({ names }, send) {
  const form = byId("settings");
  const cells = [
    ...buildTable(byId("input-settings"), "Input", names.inputs, OF_INPUTS),
    ...buildTable(byId("output-settings"), "Output", names.outputs, OF_OUTPUTS),
  ];
  const edited = () => cells.filter(({ field }) => field.className === "edited");

  form.addEventListener("input", ({ target }) => (target.className = "edited"));
  form.addEventListener("reset", () => cells.forEach(({ field }) => (field.className = "")));
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const typed = edited().map(({ setting, index, field }) => [setting, index, field.value.trim()]);
    if (typed.length && (await send({ action: "settings", cells: typed }))) form.reset();
  });

  // A field shows its default value for as long as nobody has typed in it.
  return ({ settings }) => {
    for (const { setting, index, field } of cells) {
      const value = settings[setting][index];
      const text = value === null ? "none" : short(value, setting.endsWith("weight") ? 3 : 7);
      if (field.defaultValue !== text) field.defaultValue = text;
    }
  };
}
