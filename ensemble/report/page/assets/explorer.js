// The explorer's controls, sentence and table. explorer.py describes the data.
// Names are the user's own, so they reach the page only as text nodes or on a canvas.
"use strict";
(() => {
  const part = (name) => document.getElementById(`explorer-${name}`);
  const data = JSON.parse(part("data").textContent);
  const scenarios = data.scenarios.map((one, place) => ({ ...one, place }));
  // Okabe and Ito's colours, which colour-blind readers can tell apart.
  const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777"];
  let chosen;

  function element(tag, properties, ...children) {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  }

  function choice(name, label, options) {
    const list = options.map((text, value) => element("option", { value }, text));
    const select = element("select", { id: `explorer-${name}`, onchange: update }, ...list);
    part("choices").append(element("label", { hidden: options.length < 2 }, label, select));
    return select;
  }

  function filter({ name, levels }) {
    const boxes = levels.map(() => element("input", { type: "checkbox", checked: true }));
    const swatches = levels.map(() => element("span", { className: "swatch" }));
    const setAll = (checked) => () => {
      boxes.forEach((box) => (box.checked = checked));
      update();
    };
    const buttons = [true, false].map((checked) =>
      element("button", { onclick: setAll(checked) }, checked ? "all" : "none"),
    );
    const labels = levels.map((level, i) => element("label", {}, boxes[i], swatches[i], level));
    const parts = [element("legend", {}, name, ...buttons), element("div", {}, ...labels)];
    const hidden = scenarios.length < 2;
    part("filters").append(element("fieldset", { hidden, onchange: update }, ...parts));
    return { boxes, swatches };
  }

  const quantity = choice("quantity", "Series", data.quantities.map((one) => one.label));
  quantity.value = Math.max(data.quantities.findIndex((one) => one.ensemble), 0);
  const colouring = choice("colour", "Colour by", data.axes.map((one) => one.name));
  const weighting = choice("weighting", "Weights", data.weightings.map((one) => one.name));
  const filters = data.axes.map(filter);
  const [b, f] = ["b_over_bmsy", "f_over_fmsy"].map((key) =>
    data.quantities.find((one) => one.key === key),
  );

  function levelColour(axis, level, opacity = 1) {
    const { levels, colours = COLOURS } = data.axes[axis];
    const hue = Math.round(260 - (260 * level) / (levels.length - 1));
    const colour = levels.length <= colours.length ? colours[level] : `hsl(${hue}, 70%, 42%)`;
    return Chart.helpers.color(colour).alpha(opacity).rgbString();
  }

  function at({ rows }, one, year) {
    const [first, values] = rows[one.place] ?? [0, []];
    return values[year - first] ?? null;
  }

  // The weighted mean of a value, or null if a scenario with weight lacks it.
  function average(weighted, weight, value) {
    const missing = !weighted.length || weighted.some((one) => value(one) == null);
    return missing ? null : weighted.reduce((sum, one) => sum + weight(one) * value(one), 0);
  }

  // Only of a series that the ensemble pools, since models may mean different things by one name.
  function meanSeries(series, weighted, weight) {
    const pooled = (one) => series === b || series === f || data.weightings[0].weights[one.place] > 0;
    if (!series.ensemble || weighted.length < 2 || !weighted.every(pooled)) return null;
    const [first, values] = series.ensemble;
    const means = values.map((_, i) => average(weighted, weight, (one) => at(series, one, first + i)));
    return [first, means.map((mean) => (mean == null ? null : Number(mean.toPrecision(4))))];
  }

  function sentence(shown, weighted, weight, total) {
    const percent = (p) => (p < 0.005 ? "under 1%" : p > 0.995 ? "over 99%" : `${Math.round(100 * p)}%`);
    const count = `${shown.length} of ${scenarios.length} scenarios shown`;
    if (!total) return `${count}, with no weight.`;
    const share = total > 1 - 1e-9 ? "all" : percent(total);
    const chances = data.events
      .map((event, i) => [event, average(weighted, weight, (one) => one.chances[i])])
      .filter(([, p]) => p != null)
      .map(([event, p]) => `${event} is ${percent(p)}`);
    const status = chances.length ? ` Among them in ${data.year}, ${chances.join("; ")}.` : "";
    return `${count}, with ${share} of the weight.${status}`;
  }

  function table(view) {
    const number = (text) => element("td", { className: "n" }, text);
    const fixed = (value, digits) => number(value == null ? "" : value.toFixed(digits));
    const ratios = b && f ? [b, f] : [];
    const heads = ["Weight", ...ratios.map((one) => `${one.label}, ${data.year}`)];
    const head = [
      element("th", {}, "Scenario"),
      ...heads.map((text) => element("th", { className: "n" }, text)),
      ...data.checks.map((text) => element("th", {}, text)),
    ];
    const row = (one) => {
      const swatch = element("span", { className: "swatch" });
      swatch.style.background = view.colour(one);
      const pick = () => view.pick(one);
      const onkeydown = (event) => event.key === "Enter" && pick();
      return element(
        "tr",
        { className: one === chosen ? "chosen" : "", tabIndex: 0, onclick: pick, onkeydown },
        element("td", { title: one.reason }, swatch, one.name),
        fixed(view.weight(one), 3),
        ...ratios.map((ratio) => fixed(at(ratio, one, data.year), 2)),
        ...one.checks.map(([verdict, title]) => element("td", { className: verdict, title }, verdict)),
      );
    };
    const rows = [...view.shown].sort((x, y) => view.weight(y) - view.weight(x)).map(row);
    const parts = [element("thead", {}, element("tr", {}, ...head)), element("tbody", {}, ...rows)];
    part("table").replaceChildren(element("table", { className: "many" }, ...parts));
  }

  function update() {
    const axis = Number(colouring.value);
    const [series, { weights }] = [data.quantities[quantity.value], data.weightings[weighting.value]];
    const shown = scenarios.filter((one) => one.levels.every((level, i) => filters[i].boxes[level].checked));
    const weighted = shown.filter((one) => weights[one.place] > 0);
    const total = weighted.reduce((sum, one) => sum + weights[one.place], 0);
    const weight = (one) => weights[one.place] / (total || 1);
    chosen = shown.includes(chosen) ? chosen : undefined;
    const levels = data.axes[axis].levels.map((name, i) => ({ name, colour: levelColour(axis, i), weight: 0 }));
    shown.forEach((one) => (levels[one.levels[axis]].weight += weight(one)));
    const view = {
      shown,
      chosen,
      weight,
      at,
      interval: data.interval,
      quantity: series,
      mean: meanSeries(series, weighted, weight),
      kobe: { b, f, year: data.year },
      levels: levels.filter((_, i) => filters[axis].boxes[i].checked),
      colour: (one, opacity) => levelColour(axis, one.levels[axis], opacity),
      say: (text) => (part("value").textContent = text),
      pick(one) {
        chosen = one === chosen ? undefined : one;
        update();
      },
    };
    filters.forEach(({ swatches }, i) =>
      swatches.forEach((swatch, level) => (swatch.style.background = i === axis ? levels[level].colour : "")),
    );
    part("status").textContent = sentence(shown, weighted, weight, total);
    part("value").textContent = "";
    charts.series(view);
    if (b && f) charts.kobe(view);
    if (scenarios.length > 1) charts.weights(view);
    table(view);
  }

  part("kobe").parentElement.hidden = !(b && f);
  part("weights").parentElement.hidden = scenarios.length < 2;
  update();
})();
