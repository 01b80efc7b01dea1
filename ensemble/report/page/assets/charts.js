// The explorer's three charts. Each function draws one from `view`, which explorer.js makes.
"use strict";
const charts = (() => {
  Object.assign(Chart.defaults, { animation: false, maintainAspectRatio: false, locale: "en" });
  Object.assign(Chart.defaults, { color: "#1a1a1a", devicePixelRatio: 2 });
  Chart.defaults.plugins.legend.display = false;
  Chart.defaults.plugins.tooltip.displayColors = false;

  const written = (value, digits) =>
    value.toLocaleString("en", { maximumSignificantDigits: digits });
  const title = (text) => ({ display: true, text });
  const points = (first, values) => values.map((y, i) => ({ x: first + i, y }));

  // One point of a line or a cloud: the nearest to the pointer, if it is near at all.
  Chart.Interaction.modes.closest = (chart, event) => {
    let [best, least] = [[], 30];
    chart.data.datasets.forEach((set, datasetIndex) => {
      if (!set.describe) return;
      chart.getDatasetMeta(datasetIndex).data.forEach((element, index) => {
        const distance = Math.hypot(element.x - event.x, element.y - event.y);
        if (!element.skip && distance < least) {
          [best, least] = [[{ element, datasetIndex, index }], distance];
        }
      });
    });
    return best;
  };

  // A dataset's `describe(i)` gives the lines that a hover shows, and `scenario(i)` what a click picks.
  function draw(id, type, datasets, options, view, plugins = []) {
    const canvas = document.getElementById(id);
    const lines = (item) => datasets[item.datasetIndex].describe(item.dataIndex ?? item.index);
    const callbacks = { title: ([item]) => lines(item)[0], label: (item) => lines(item).slice(1) };
    Chart.getChart(canvas)?.destroy();
    new Chart(canvas, {
      type,
      plugins,
      data: { datasets, labels: options.labels },
      options: {
        interaction: { mode: "closest" },
        plugins: { tooltip: { callbacks } },
        onHover: (_, [item]) => item && view.say(lines(item).join(". ")),
        // Not at once: a chart cannot be replaced while it handles its own event.
        onClick: (_, [item]) =>
          setTimeout(view.pick, 0, item && datasets[item.datasetIndex].scenario?.(item.index)),
        ...options,
      },
    });
  }

  function series(view) {
    const { label, size, base, rows, ensemble } = view.quantity;
    const text = (value) =>
      `${label}: ${written(value, 15)}` +
      (size === 1 ? "" : `, or ${written(value * size, 4)} ${base}`.trimEnd());
    const line = (name, [first, estimate, lower, upper], style) => ({
      label: name,
      data: points(first, estimate),
      describe: (i) => [
        `${name}, ${first + i}`,
        text(estimate[i]),
        ...(lower?.[i] == null || upper[i] == null
          ? []
          : [`${view.interval}: ${written(lower[i], 15)} to ${written(upper[i], 15)}`]),
      ],
      ...style,
    });
    const band = ([first, , lower, upper], backgroundColor) => [
      { data: points(first, lower), borderWidth: 0, order: 2 },
      { data: points(first, upper), borderWidth: 0, order: 2, fill: "-1", backgroundColor },
    ];
    const faint = view.chosen && view.shown.length > 6 ? 0.25 : Math.max(0.3, Math.min(1, 20 / view.shown.length));
    const datasets = ensemble ? [line("The study's ensemble", ensemble, { borderColor: "#000" })] : [];
    if (view.mean) {
      const style = { borderColor: "#000", borderDash: [6, 4], borderWidth: 2 };
      datasets.push(line("Weighted mean of the scenarios shown", view.mean, style));
    }
    for (const one of view.shown.filter((one) => rows[one.place])) {
      const chosen = one === view.chosen;
      const style = { borderColor: view.colour(one, chosen ? 1 : faint), order: chosen ? 0 : 1 };
      style.borderWidth = chosen ? 3 : 1.3;
      datasets.push(line(one.name, rows[one.place], { ...style, scenario: () => one }));
      if (chosen) datasets.push(...band(rows[one.place], view.colour(one, 0.25)));
    }
    if (ensemble) datasets.push(...band(ensemble, "#00000018"));
    const years = { callback: (year) => String(year), precision: 0, includeBounds: false };
    const scales = {
      x: { type: "linear", bounds: "data", ticks: years, title: title("Year") },
      y: { beginAtZero: true, title: title(label) },
    };
    const elements = { point: { radius: 0, hoverRadius: 4, backgroundColor: "#000" } };
    draw("explorer-series", "line", datasets, { parsing: false, scales, elements }, view);
  }

  const quadrants = {
    id: "quadrants",
    beforeDraw({ ctx, chartArea: { left, right, top, bottom }, scales }) {
      const [x, y] = [scales.x.getPixelForValue(1), scales.y.getPixelForValue(1)];
      const corners = [[left, top, "#f6c9c4"], [right, top, "#fbdfba"]];
      corners.push([left, bottom, "#fcf6c2"], [right, bottom, "#cfe9cf"]);
      ctx.save();
      for (const [side, end, colour] of corners) {
        ctx.fillStyle = colour;
        ctx.fillRect(x, y, side - x, end - y);
      }
      ctx.restore();
    },
  };

  function kobe(view) {
    const { b, f, year } = view.kobe;
    const status = (one, when) => ({ x: view.at(b, one, when), y: view.at(f, one, when), when });
    const known = ({ x, y }) => x != null && y != null;
    const lines = (one, { x, y, when }) => [
      `${one.name}, ${when}`,
      `${b.label}: ${written(x, 15)}`,
      `${f.label}: ${written(y, 15)}`,
    ];
    const shown = view.shown.filter((one) => known(status(one, year)));
    const heaviest = Math.max(...shown.map(view.weight)) || 1;
    const largest = shown.length > 40 ? 4 : 8;
    const radii = shown.map((one) => 2.5 + largest * Math.sqrt(view.weight(one) / heaviest));
    const datasets = [
      {
        data: shown.map((one) => status(one, year)),
        backgroundColor: shown.map((one) => view.colour(one, 0.6)),
        borderColor: shown.map((one) => (one === view.chosen ? "#000" : view.colour(one))),
        pointRadius: radii,
        pointHoverRadius: radii.map((radius) => radius + 2),
        describe: (i) => lines(shown[i], status(shown[i], year)),
        scenario: (i) => shown[i],
      },
    ];
    if (shown.includes(view.chosen)) {
      const [one, [first, values]] = [view.chosen, b.rows[view.chosen.place]];
      const data = values.map((_, i) => status(one, first + i)).filter(known);
      const style = { showLine: true, borderColor: "#444", borderWidth: 1, pointRadius: 1.5 };
      datasets.push({ data, describe: (i) => lines(one, data[i]), scenario: () => one, ...style });
    }
    const axis = ({ label }) => ({ min: 0, suggestedMax: 2, title: title(`${label} in ${year}`) });
    const options = { parsing: false, scales: { x: axis(b), y: axis(f) } };
    draw("explorer-kobe", "scatter", datasets, options, view, [quadrants]);
  }

  function weights(view) {
    const levels = [...view.levels];
    if (levels.length > 20) levels.sort((a, b) => b.weight - a.weight);
    const bars = levels.slice(0, 20);
    const dataset = {
      data: bars.map((bar) => bar.weight),
      backgroundColor: bars.map((bar) => bar.colour),
      maxBarThickness: 40,
      describe: (i) => [bars[i].name, `Weight: ${written(bars[i].weight, 3)}`],
    };
    const some = bars.length < levels.length ? `: the heaviest ${bars.length}` : "";
    const options = {
      labels: bars.map(({ name }) => (name.length > 28 ? `${name.slice(0, 27)}…` : name)),
      indexAxis: "y",
      interaction: { mode: "nearest", axis: "y", intersect: false },
      scales: {
        x: { min: 0, title: title(`Weight among the scenarios shown${some}`) },
        y: { grid: { display: false }, ticks: { autoSkip: false } },
      },
    };
    draw("explorer-weights", "bar", [dataset], options, view);
  }

  return { series, kobe, weights, written };
})();
