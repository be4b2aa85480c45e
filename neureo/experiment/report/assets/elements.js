// Building blocks. Text always goes in as text nodes, never as markup.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else element.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) {
    if (child) element.append(child);
  }
  return element;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function label(x, y, text, attributes = {}) {
  return svg("text", { x, y, "text-anchor": "middle", ...attributes }, String(text));
}

const ruler = document.createElement("canvas").getContext("2d");

function textWidth(text, size = 14) {
  ruler.font = `${size}px ${getComputedStyle(document.body).fontFamily}`;
  return ruler.measureText(text).width;
}

function isRightToLeft(text) {
  const letters = text.match(/\p{Letter}/gu) ?? [];
  return letters.filter((letter) => /[\u0590-\u08ff\ufb1d-\ufefc]/.test(letter)).length > letters.length / 2;
}

// A picture that shrinks to fit its column while it stays legible, and scrolls beyond that.
function picture(width, height, ...children) {
  const style = `width: 100%; max-width: ${width}px; min-width: ${width * 0.72}px`;
  return svg("svg", { viewBox: `0 0 ${width} ${height}`, style, role: "img" }, children);
}

// A right-to-left picture starts at its right edge, and so does its scroll bar.
function figure(id, title, drawing, { keys = [], note = "", rtl = false } = {}) {
  const swatch = ([shapes, text]) => html("span", {}, svg("svg", { width: 14, height: 14 }, shapes), text);
  drawing.style.direction = "ltr";
  drawing.setAttribute("aria-label", title);
  return html(
    "figure",
    id ? { id } : {},
    html("figcaption", {}, title),
    html("div", { class: "scroll", dir: rtl ? "rtl" : "ltr" }, drawing),
    html("div", { class: "legend" }, keys.map(swatch)),
    note && html("p", { class: "note" }, note),
  );
}

function sum(values) {
  return values.reduce((total, value) => total + value, 0);
}

function splitWords(text) {
  return text.split(" ").filter(Boolean);
}

function chunked(values, size) {
  return Array.from({ length: values.length / size }, (_, row) => values.slice(row * size, (row + 1) * size));
}
