// The WaW matrix, with its rows in the order of translation. browser.py says how a letter codes a cell.

const CELL = 17;

function cellShapes(code, x, y, natsPerLevel) {
  const box = { x, y, width: CELL, height: CELL };
  if (code === ".") return [];
  if (code === "-") return [svg("rect", { class: "beyond", ...box, stroke: "white" })];
  const probability = Math.exp(-natsPerLevel * (code.toUpperCase().charCodeAt(0) - 65));
  const hint = svg("title", {}, code.toUpperCase() === "Z" ? "P < 0.001" : `P ≈ ${probability.toPrecision(1)}`);
  return [
    svg("rect", { class: "cell", ...box, "fill-opacity": 0.04 + 0.96 * Math.sqrt(probability), stroke: "white" }, hint),
    code >= "a" && svg("path", { class: "pruned", d: `M${x + 5} ${y + 5}l7 7m0 -7l-7 7` }),
  ];
}

function drawMatrix(name, matrix, words, rtl, natsPerLevel) {
  const shorten = (word) => ([...word].length > 18 ? `${[...word].slice(0, 17).join("")}…` : word);
  const margin = Math.max(...["(start)", ...words].map((word) => textWidth(shorten(word), 11))) + 10;
  const [width, height] = [margin + CELL * words.length + 2, margin + CELL * matrix.rows.length + 2];
  const columnX = (position) => (rtl ? width - margin - CELL * (position + 1) : margin + CELL * position);
  // Centred on their own width, since the start and end of a text depend on its direction.
  const beside = (text, edge, side) => edge + side * (textWidth(text, 11) / 2 + 5);

  const columns = words.map(shorten).map((word, position) => {
    const [x, y] = [columnX(position) + CELL - 5, beside(word, margin, -1)];
    return label(x, y, word, { class: "small", transform: `rotate(-90 ${x} ${y})` });
  });
  const rows = matrix.rows.map((row, step) => {
    const y = margin + CELL * step;
    const last = step ? shorten(words[matrix.order[step - 1]]) : "(start)";
    return [
      label(rtl ? beside(last, width - margin, 1) : beside(last, margin, -1), y + CELL - 5, last, { class: "small" }),
      [...row].map((code, position) => cellShapes(code, columnX(position), y, natsPerLevel)),
    ];
  });
  const taken = matrix.order.map((position, step) =>
    svg("rect", { class: "taken", x: columnX(position), y: margin + CELL * step, width: CELL, height: CELL }),
  );
  const key = (code, text) => [cellShapes(code, -1.5, -1.5, natsPerLevel), text];
  const codes = matrix.rows.join("");
  const keys = [
    key("A", "likely"),
    key("Q", "unlikely"),
    [svg("rect", { class: "taken", x: 1, y: 1, width: 12, height: 12 }), "taken"],
    /[a-z]/.test(codes) && key("q", "pruned early"),
    codes.includes("-") && key("-", "out of reach"),
  ];
  const limits = /[a-z-]/.test(codes) ? " Inside a phrase, no limit applies." : "";
  return figure("matrix", `${name}: WaW matrix`, picture(width, height, columns, rows, taken), {
    keys: keys.filter(Boolean),
    note: `A row shows how likely each word that is left comes right after the row's word.${limits}`,
    rtl,
  });
}
