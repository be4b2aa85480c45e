// A lattice, with each edge as a box. The original order runs along the top.

const LANE = 30;
const COLUMN_GAP = 26;

function depthsOf(edges) {
  const depths = [0];
  for (const edge of edges) depths[edge.end] = Math.max(depths[edge.end] ?? 0, depths[edge.start] + 1);
  return depths;
}

// Cut the edges into chains, and give each chain the highest lane that is free along it.
function assignLanes(edges, depths) {
  const leaving = depths.map(() => []);
  const inPlace = (edge) => edge.position === depths[edge.start];
  for (const edge of edges.toSorted((one, other) => inPlace(other) - inPlace(one))) leaving[edge.start].push(edge);
  const lanes = [];
  const nodeLanes = [0];
  for (const first of leaving.flat()) {
    if (first.lane !== undefined) continue;
    const chain = [first];
    for (let node = first.end; nodeLanes[node] === undefined && leaving[node].length; node = chain.at(-1).end) {
      chain.push(leaving[node][0]);
    }
    const [from, to] = [depths[first.start], depths[chain.at(-1).end]];
    let lane = lanes.findIndex((taken) => taken.every(([start, end]) => end <= from || start >= to));
    if (lane < 0) lane = lanes.push([]) - 1;
    lanes[lane].push([from, to]);
    for (const edge of chain) {
      edge.lane = lane;
      nodeLanes[edge.end] ??= lane;
    }
  }
  return { nodeLanes, laneCount: lanes.length };
}

function drawLattice(name, lattice, words, rtl) {
  const edges = chunked(lattice.edges, 3).map(([start, end, position], index) => {
    return { start, end, position, weight: lattice.weights[index], used: lattice.path.includes(index) };
  });
  const depths = depthsOf(edges);
  const { nodeLanes, laneCount } = assignLanes(edges, depths);
  const wordWidths = words.map((word) => textWidth(word) + 12);
  const columnWidths = Array(depths.at(-1)).fill(0);
  for (const edge of edges) {
    edge.width = wordWidths[edge.position] + (edge.weight === undefined ? 0 : textWidth(` ${edge.weight}`, 11));
    columnWidths[depths[edge.start]] = Math.max(columnWidths[depths[edge.start]], edge.width);
  }
  const nodeX = [4];
  for (const own of columnWidths) nodeX.push(nodeX.at(-1) + own + COLUMN_GAP);
  const width = nodeX.at(-1) + 4;
  const across = (x) => (rtl ? width - x : x);
  const down = (lane) => LANE * (lane + 0.5);

  const wire = (edge) => {
    const [from, to, y] = [nodeX[depths[edge.start]], nodeX[depths[edge.end]], down(edge.lane)];
    const [fromY, toY, bend] = [down(nodeLanes[edge.start]), down(nodeLanes[edge.end]), COLUMN_GAP / 2];
    const d = `M${across(from)} ${fromY}Q${across(from + 2)} ${y} ${across(from + bend)} ${y}H${across(to - bend)}`;
    return svg("path", { class: edge.used ? "wire used" : "wire", d: `${d}Q${across(to - 2)} ${y} ${across(to)} ${toY}` });
  };
  const box = (edge) => {
    const column = depths[edge.start];
    const [left, y] = [nodeX[column] + (COLUMN_GAP + columnWidths[column] - edge.width) / 2, down(edge.lane)];
    const [x, wordEnd] = [across(left + edge.width / 2) - edge.width / 2, left + wordWidths[edge.position]];
    return [
      svg("rect", { class: edge.used ? "edge used" : "edge", x, y: y - 11, width: edge.width, height: 22, rx: 4 }),
      label(across((left + wordEnd) / 2), y + 5, words[edge.position]),
      edge.weight !== undefined && label(across((wordEnd + left + edge.width) / 2 - 4), y + 5, edge.weight, { class: "small" }),
    ];
  };
  const drawing = picture(width, LANE * laneCount, edges.toSorted((a, b) => a.used - b.used).map(wire), edges.map(box));
  return figure("lattice", `${name}: lattice of ${edges.length} edges`, drawing, {
    keys: [[svg("rect", { class: "edge used", x: 1, y: 1, width: 12, height: 12 }), "the path that was translated"]],
    note: "An edge shows its weight unless that is 1.",
    rtl,
  });
}
