// Charts, from the descriptions that charts.py writes.

const COLOURS = [
  "#1f6fb5", "#d9661f", "#1b9367", "#9a4fb5", "#c23b5c", "#a08a12", "#20a4c2", "#7a5238", "#e07fb3", "#3b3f8f",
];
const CHART = { width: 440, height: 260, left: 52, right: 14, top: 10, bottom: 42 };

function colourOf(series) {
  if (series.colour === null) return "#8b96a3";
  // Beyond the palette, the golden angle keeps hues apart.
  return COLOURS[series.colour] ?? `hsl(${series.colour * 137.5} 65% 68%)`;
}

// Round ticks that enclose the values, and the function that places a value between two coordinates.
function axis(values, from, to, leastStep = 0) {
  let [low, high] = [Math.min(...values), Math.max(...values)];
  if (low === high) [low, high] = low >= 1 ? [low - 1, high] : [0, 1];
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = Math.max(leastStep, power * [1, 2, 5, 10].find((factor) => (high - low) / (factor * power) <= 6));
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  const ticks = Array.from({ length: last - first + 1 }, (_, index) => +((first + index) * step).toPrecision(10));
  return { ticks, at: (value) => from + ((to - from) * (value / step - first)) / (last - first) };
}

// Counts by powers of ten, so that rare long jumps show beside the many short ones.
function countAxis(values, from, to) {
  const level = (count) => (count ? 0.5 + Math.log10(count) : 0);
  const powers = Math.ceil(Math.log10(Math.max(1, ...values)));
  const ticks = [0, ...Array.from({ length: powers + 1 }, (_, power) => 10 ** power)];
  return { ticks, at: (count) => from + ((to - from) * level(count)) / level(ticks.at(-1)) };
}

function frame(chart, y) {
  const { width, height, left, right, top, bottom } = CHART;
  const middle = (top + height - bottom) / 2;
  return [
    y.ticks.map((tick) => [
      svg("line", { class: "grid-line", x1: left, x2: width - right, y1: y.at(tick), y2: y.at(tick) }),
      label(left - 6, y.at(tick) + 4, tick, { class: "small", "text-anchor": "end" }),
    ]),
    label((left + width - right) / 2, height - 8, chart.x, { class: "small" }),
    label(12, middle, chart.y, { class: "small", transform: `rotate(-90 12 ${middle})` }),
  ];
}

function lines(chart, y) {
  const xs = chart.series.flatMap((series) => series.points.map(([value]) => value));
  const x = axis(chart.from_zero ? [0, ...xs] : xs, CHART.left, CHART.width - CHART.right - 8, +xs.every(Number.isInteger));
  const drawn = chart.series.map((series) => {
    const points = series.points.map(([across, up]) => `${x.at(across)},${y.at(up)}`).join(" ");
    const dot = ([across, up]) =>
      svg(
        "circle",
        { cx: x.at(across), cy: y.at(up), r: series.points.length > 1 ? 2.5 : 6, fill: colourOf(series), opacity: 0.9 },
        svg("title", {}, `${series.name}: ${+across.toPrecision(4)}, ${+up.toPrecision(4)}`),
      );
    const stroke = { stroke: colourOf(series), "stroke-width": 1.8, "stroke-dasharray": series.dashed ? "4 3" : "none" };
    return [svg("polyline", { points, fill: "none", ...stroke }), series.points.map(dot)];
  });
  return [x.ticks.map((tick) => label(x.at(tick), CHART.height - CHART.bottom + 15, tick, { class: "small" })), drawn];
}

function bars(chart, y) {
  const band = (CHART.width - CHART.left - CHART.right) / chart.categories.length;
  const width = (band * 0.82) / chart.series.length;
  return chart.categories.map((category, place) => [
    label(CHART.left + band * (place + 0.5), CHART.height - CHART.bottom + 15, category, { class: "small" }),
    chart.series.map((series, rank) => {
      const [, value] = series.points[place];
      const x = CHART.left + band * (place + 0.09) + width * rank;
      const box = { x, y: y.at(value), width: width * 0.9, height: y.at(0) - y.at(value), fill: colourOf(series) };
      return svg("rect", box, svg("title", {}, `${series.name}, ${category}: ${value}`));
    }),
  ]);
}

function drawChart(chart) {
  const ys = chart.series.flatMap((series) => series.points.map(([, value]) => value));
  const counted = chart.categories.length > 0;
  const y = (counted ? countAxis : axis)(ys, CHART.height - CHART.bottom, CHART.top);
  const drawing = picture(CHART.width, CHART.height, frame(chart, y), (counted ? bars : lines)(chart, y));
  const key = (series) => {
    const stroke = { stroke: colourOf(series), "stroke-width": series.dashed ? 2 : 9 };
    return [svg("path", { d: "M1 7h12", ...stroke, "stroke-dasharray": series.dashed ? "4 3" : "none" }), series.name];
  };
  const shown = figure("", chart.title, drawing, { keys: chart.series.map(key) });
  const save = () => download(chart.title, standalone(chart.title, drawing, chart.series.map(key)));
  shown.querySelector(".legend").append(html("button", { class: "save", click: save }, "Save as SVG"));
  return shown;
}

// A chart as a document of its own, with its title and legend. The page's styles become attributes.
function standalone(title, drawing, keys) {
  const copy = drawing.cloneNode(true);
  const originals = drawing.querySelectorAll("[class]");
  copy.querySelectorAll("[class]").forEach((element, index) => {
    const style = getComputedStyle(originals[index]);
    for (const name of ["fill", "stroke", "font-size"]) element.setAttribute(name, style.getPropertyValue(name));
    element.removeAttribute("class");
  });
  const [top, line] = [26, 18];
  const width = Math.ceil(Math.max(CHART.width, ...[title, ...keys.map(([, name]) => name)].map((text) => textWidth(text) + 40)));
  const height = top + CHART.height + line * keys.length + 6;
  const legend = keys.map(([shape, name], place) =>
    svg(
      "g",
      { transform: `translate(8 ${top + CHART.height + line * place})` },
      shape,
      label(20, 11, name, { "text-anchor": "start", "font-size": 12 }),
    ),
  );
  return svg(
    "svg",
    { width, height, viewBox: `0 0 ${width} ${height}`, "font-family": "sans-serif" },
    svg("rect", { width, height, fill: "white" }),
    label(8, 18, title, { "text-anchor": "start", "font-size": 13, "font-weight": "bold" }),
    svg("g", { transform: `translate(0 ${top})` }, [...copy.children]),
    legend,
  );
}

function download(title, drawing) {
  const file = new Blob([new XMLSerializer().serializeToString(drawing)], { type: "image/svg+xml" });
  const name = title.toLowerCase().replace(/[^\p{Letter}\p{Number}]+/gu, "-");
  html("a", { href: URL.createObjectURL(file), download: `${name}.svg` }).click();
}
