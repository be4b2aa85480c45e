// The source above its translation: arcs for the order of translation, lines for the word alignment.

const WORD_GAP = 12;

// Each word's centre, with the row spread over `width`.
function wordCentres(widths, width, rtl) {
  const spare = (width - sum(widths)) / widths.length;
  let edge = 0;
  return widths.map((own) => {
    edge += own + spare;
    const centre = edge - (own + spare) / 2;
    return rtl ? width - centre : centre;
  });
}

// Steps to the next word need no arc. A jump from the sentence start leaves position -1.
function jumpsOf(order) {
  return order
    .map((to, step) => ({ from: step ? order[step - 1] : -1, to }))
    .map((jump) => ({ ...jump, length: jump.to - jump.from - 1 }))
    .filter((jump) => jump.length !== 0);
}

function arcHeight(jump) {
  return Math.min(110, 10 + 15 * Math.sqrt(Math.abs(jump.to - jump.from))) + (jump.length < 0 ? 10 : 0);
}

function drawArc(jump, fromX, toX, y) {
  // Arcs reach a word on one side of its centre, and leave it on the other.
  const [start, end, rise] = [fromX + 4, toX - 4, (arcHeight(jump) * 4) / 3];
  return svg(
    "g",
    { class: jump.length > 0 ? "forward" : "backward" },
    svg("path", { class: "arc", d: `M${start} ${y}C${start} ${y - rise} ${end} ${y - rise} ${end} ${y - 3}` }),
    svg("path", { class: "arrow", d: `M${end} ${y + 1}l-3.5 -8h7z` }),
    Math.abs(jump.length) > 2 && label((start + end) / 2, y - arcHeight(jump) + 3, Math.abs(jump.length), { class: "arc-label" }),
  );
}

// `source` has words, tags and verbs; `entry` has an order, and perhaps words and flat pairs of links.
function drawLinks(name, source, entry, sourceRtl, targetRtl) {
  const target = entry.links ? splitWords(entry.words ?? entry.text) : [];
  const tagWidth = (position) => textWidth(source.tags[position] ?? "", 11);
  const sourceWidths = source.words.map((word, position) => Math.max(textWidth(word), tagWidth(position)) + WORD_GAP);
  const targetWidths = target.map((word) => textWidth(word) + WORD_GAP);
  const width = Math.max(sum(sourceWidths), sum(targetWidths)) + 24;
  const sourceX = wordCentres(sourceWidths, width - 24, sourceRtl).map((x) => x + 12);
  const targetX = wordCentres(targetWidths, width - 24, targetRtl).map((x) => x + 12);
  const jumps = jumpsOf(entry.order);
  const top = Math.max(0, ...jumps.map(arcHeight)) + 12;
  const linksFrom = top + (source.tags.length ? 50 : 37);
  const linksTo = linksFrom + (sourceRtl === targetRtl ? 64 : 110);

  const links = chunked(entry.links ?? [], 2).map(([from, to]) => {
    const kind = source.verbs.includes(from) ? "link verb" : "link";
    const line = svg("line", { class: kind, x1: sourceX[from], y1: linksFrom, x2: targetX[to], y2: linksTo });
    return { from, to, line };
  });
  const lighting = (side, position) => {
    const light = (on) => () => links.forEach((link) => link.line.classList.toggle("lit", on && link[side] === position));
    return { mouseenter: light(true), mouseleave: light(false) };
  };
  const startX = sourceRtl ? width - 8 : 0;
  const drawing = picture(
    width,
    target.length ? linksTo + 26 : linksFrom,
    jumps.map((jump) => drawArc(jump, sourceX[jump.from] ?? startX, sourceX[jump.to], top)),
    entry.order.map((position, step) => label(sourceX[position], top + 13, step + 1, { class: "small" })),
    source.words.map((word, position) => {
      const kind = source.verbs.includes(position) ? "source verb" : "source";
      return label(sourceX[position], top + 30, word, { class: kind, ...lighting("from", position) });
    }),
    source.tags.map((tag, position) => label(sourceX[position], top + 45, tag, { class: "small" })),
    links.map((link) => link.line),
    target.map((word, position) => label(targetX[position], linksTo + 17, word, { class: "target", ...lighting("to", position) })),
  );
  const key = (direction) => [svg("path", { class: `arc ${direction}`, d: "M1 12C1 0 13 0 13 12" }), `${direction} jump`];
  return figure("links", `${name}: ${target.length ? "word alignment and order of translation" : "order"}`, drawing, {
    keys: [key("forward"), key("backward")],
    note: "Words are numbered in the order of translation, and a longer jump shows its distortion. Verbs are bold.",
    rtl: sourceRtl,
  });
}
