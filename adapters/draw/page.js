// Data reaches the page only as canvas text and as textContent, never as markup.
const data = JSON.parse(document.getElementById("data").textContent);
const colours = new Map([["", "#e1e5ea"]]);
const networks = {};

function colourOf(kind) {
  // Steps of the golden angle keep any number of hues apart.
  if (!colours.has(kind)) colours.set(kind, `hsl(${(70 + 137.5 * colours.size) % 360}, 70%, 82%)`);
  return colours.get(kind);
}

function shortened(text) {
  const cut = (line) => ([...line].length > 30 ? [...line].slice(0, 29).join("") + "…" : line);
  return text.split("\n", 3).map(cut).join("\n");
}

function showDetails(rows) {
  const panel = document.getElementById("details");
  const table = panel.querySelector("table");
  table.replaceChildren();
  for (const [name, value] of rows ?? []) {
    const row = table.insertRow();
    row.appendChild(document.createElement("th")).textContent = name;
    row.insertCell().textContent = value;
  }
  panel.hidden = !rows?.length;
}

// Edges between the same two nodes bend apart, so that each can be read.
function bends(edges) {
  const pairOf = (edge) => [edge.from, edge.to].sort().join();
  const totals = new Map();
  for (const edge of edges) totals.set(pairOf(edge), (totals.get(pairOf(edge)) ?? 0) + 1);
  const seen = new Map();
  return edges.map((edge) => {
    const position = seen.get(pairOf(edge)) ?? 0;
    seen.set(pairOf(edge), position + 1);
    if (edge.from === edge.to) return { selfReference: { size: 22, angle: Math.PI / 4 + position * 1.1 } };
    const offset = (position - (totals.get(pairOf(edge)) - 1) / 2) * (edge.from < edge.to ? 1 : -1);
    const roundness = Math.min(0.9, Math.abs(offset) * 0.35);
    return { smooth: { enabled: offset !== 0, type: offset > 0 ? "curvedCW" : "curvedCCW", roundness } };
  });
}

// A layout has no direction of its own, so its longest axis is turned along the box, with the first node on the left.
function turnToFit(network) {
  const positions = Object.entries(network.getPositions());
  const mean = (value) => positions.reduce((sum, [, point]) => sum + value(point), 0) / positions.length;
  const [x, y] = [mean((p) => p.x), mean((p) => p.y)];
  let angle = Math.atan2(2 * mean((p) => (p.x - x) * (p.y - y)), mean((p) => (p.x - x) ** 2 - (p.y - y) ** 2)) / 2;
  const along = (p) => (p.x - x) * Math.cos(angle) + (p.y - y) * Math.sin(angle);
  const across = (p) => (p.y - y) * Math.cos(angle) - (p.x - x) * Math.sin(angle);
  if (positions.length && along(positions[0][1]) > 0) angle += Math.PI;
  for (const [id, point] of positions) network.moveNode(id, along(point), across(point));
  network.redraw();
  network.fit({ maxZoomLevel: 1.1 });
}

// A small figure starts in columns by distance from its first node, so that chains and trees settle untangled.
function columns(figure) {
  const depths = new Map();
  for (const root of figure.nodes) {
    const queue = depths.has(root.id) ? [] : [root.id];
    if (queue.length) depths.set(root.id, Math.max(-1, ...depths.values()) + 1);
    for (const id of queue) {
      for (const edge of figure.edges) {
        const next = edge.from === id ? edge.to : edge.to === id ? edge.from : id;
        if (depths.has(next)) continue;
        depths.set(next, depths.get(id) + 1);
        queue.push(next);
      }
    }
  }
  const rows = [];
  const place = (depth) => ({ x: 180 * depth, y: 90 * (rows[depth] = (rows[depth] ?? -1) + 1) + depth });
  return new Map([...depths].map(([id, depth]) => [id, place(depth)]));
}

function drawFigure(box, figure) {
  const start = figure.nodes.length <= 8 ? columns(figure) : new Map();
  const nodes = new vis.DataSet(
    figure.nodes.map((node) => ({
      ...start.get(node.id),
      id: node.id,
      label: shortened(node.text),
      color: { background: colourOf(node.kind), border: "#7b8794", highlight: { background: "#fff", border: "#1f2933" } },
    })),
  );
  const shapes = bends(figure.edges);
  const edges = figure.edges.map((edge, id) => ({
    ...shapes[id],
    id,
    from: edge.from,
    to: edge.to,
    label: shortened(edge.text),
    dashes: Boolean(edge.dashes),
    arrows: { to: { enabled: !edge.undirected, scaleFactor: 0.6 } },
  }));
  const network = new vis.Network(box, { nodes, edges }, {
    layout: { randomSeed: 1, improvedLayout: !start.size && figure.nodes.length < 100 },
    nodes: {
      shape: "box",
      margin: 8,
      widthConstraint: { maximum: 130 },
      font: { size: 15, face: "system-ui", color: "#1f2933" },
    },
    edges: {
      scaling: { label: { drawThreshold: 3 } },
      color: { color: "#9aa5b1", highlight: "#1f2933" },
      font: { size: 12, face: "system-ui", color: "#52606d", align: "middle", strokeWidth: 4 },
    },
    physics: {
      barnesHut: { springLength: 160, gravitationalConstant: -8000, centralGravity: start.size ? 0.1 : 0.4 },
      stabilization: { iterations: figure.nodes.length < 300 ? 500 : 100 },
    },
    interaction: { selectConnectedEdges: false },
  });
  network.once("stabilizationIterationsDone", () => {
    network.setOptions({ physics: false });
    turnToFit(network);
    box.dataset.ready = "true";
  });
  if (!figure.nodes.length) box.dataset.ready = "true";
  network.on("click", (hit) => {
    const chosen = hit.nodes.length ? figure.nodes.find((node) => node.id === hit.nodes[0]) : figure.edges[hit.edges[0]];
    showDetails(chosen && (chosen.details ?? [["", chosen.text]]));
  });
  return network;
}

for (const name of ["pattern", "sample", "schema"]) {
  document.querySelector(`#${name} small`).textContent = data[name].note;
  networks[name] = drawFigure(document.querySelector(`#${name} .figure`), data[name]);
}

const chooser = document.querySelector("#sample select");
data.sample.matches.forEach((match, number) => chooser.add(new Option(`match ${number + 1}`, number)));
chooser.hidden = !data.sample.matches.length;
chooser.addEventListener("change", () => {
  const match = data.sample.matches[chooser.value] ?? { nodes: [], edges: [] };
  networks.sample.setSelection({ nodes: match.nodes, edges: match.edges }, { highlightEdges: false });
  showDetails(match.details);
});

if (!data.rules.length) document.querySelector("#rules small").textContent = "none: no rule would make this graph smaller";
for (const rule of data.rules) {
  const figure = document.querySelector("#rules .row").appendChild(document.createElement("figure"));
  const box = figure.appendChild(document.createElement("div"));
  box.className = "figure";
  figure.appendChild(document.createElement("figcaption")).textContent = rule.note;
  drawFigure(box, rule);
}
