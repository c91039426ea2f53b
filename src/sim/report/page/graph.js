// The network at the chosen moment.

/** More lines than this are only a grey blot. */
const MOST_LINES = 1500;

let scene = { live: [], width: 0, spots: [], unit: 1 };

function eachLink(live, visit) {
  for (const { from, first, last, oneWay } of live) for (let to = first; to <= last; to++) visit(from, to, oneWay);
}

/** Lays the network out again only if its links have changed. */
function stage(width, height) {
  const live = bundlesAt(view.moment);
  const isSame = live.length === scene.live.length && live.every((bundle, place) => bundle === scene.live[place]);
  if (isSame && width === scene.width) return;
  const neighbours = names.map(() => []);
  let linkCount = 0;
  eachLink(live, (from, to) => {
    neighbours[from].push(to);
    neighbours[to].push(from);
    linkCount++;
  });
  scene = { live, width, linkCount, ...layOut(neighbours, width, height) };
}

function drawLinks(pen, radius, isShown) {
  pen.beginPath();
  eachLink(scene.live, (from, to, oneWay) => {
    if (!isShown(from, to)) return;
    const [tail, head] = [scene.spots[from], scene.spots[to]];
    pen.moveTo(tail.x, tail.y);
    pen.lineTo(head.x, head.y);
    if (!oneWay) return;
    const back = Math.atan2(tail.y - head.y, tail.x - head.x);
    const [x, y] = [head.x + (radius + 3) * Math.cos(back), head.y + (radius + 3) * Math.sin(back)];
    for (const barb of [back - 0.45, back + 0.45]) {
      pen.moveTo(x, y);
      pen.lineTo(x + Math.min(8, radius) * Math.cos(barb), y + Math.min(8, radius) * Math.sin(barb));
    }
  });
  pen.stroke();
}

function drawNode(pen, node, radius) {
  const { x, y } = scene.spots[node];
  const value = valueAt(view.instance.decisions[node], view.moment);
  const isDown = valueAt(presence[node], view.moment) === DOWN;
  const circle = (size, strokeStyle, lineWidth) => {
    pen.beginPath();
    pen.arc(x, y, size, 0, 2 * Math.PI);
    Object.assign(pen, { strokeStyle, lineWidth }).stroke();
  };
  if (node === view.node) circle(radius + 4, `${theme.ink}50`, 8);
  pen.setLineDash(isDown ? [3, 3] : []);
  circle(radius, isDown || value === undefined ? theme.soft : theme.card, Math.min(2, radius / 3));
  pen.setLineDash([]);
  Object.assign(pen, { fillStyle: isDown ? theme.card : colourOf(value) }).fill();
  if (!isDown && valueAt(view.leaders[node], view.moment) === node) {
    circle(radius * 1.12 + 1, theme.ink, clamp(radius / 8, 1, 2));
  }
  if (radius < 9) return;
  pen.font = theme.font(clamp(radius * 0.8, 9, 12), 600);
  if (pen.measureText(names[node]).width <= 2 * radius - 1) {
    write(pen, isDown ? theme.soft : inkOn(value), names[node], x, y + 0.5, Infinity, "center");
  } else if (scene.unit > 40) {
    pen.font = theme.font(10.5);
    write(pen, theme.ink, names[node], x, y + radius + 10, scene.unit - 2, "center");
  }
}

function describeGroups(stride) {
  const groups = scene.sizes.filter((size) => size > 1);
  const down = everyNode.filter((node) => valueAt(presence[node], view.moment) === DOWN).length;
  const alone = scene.sizes.length - groups.length - down;
  const decided = view.instance.decisions.filter((own) => placeAt(own, view.moment) >= 0).length;
  const sizes = groups.slice(0, 8).join(", ") + (groups.length > 8 ? ", …" : "");
  const parts = [
    groups.length > 0 && `${counted(groups.length, "group")} (${sizes})`,
    alone > 0 && `${alone} alone`,
    down > 0 && `${down} down`,
    counted(scene.linkCount, "link") + (stride > 1 ? ` (one in ${stride} is drawn)` : ""),
    `${decided} decided`,
  ];
  return parts.filter(Boolean).join(" · ");
}

function drawGraph() {
  const height = clamp(byId("graph").clientWidth, 260, 440);
  const { pen, width } = surface("graph", height);
  stage(Math.max(1, width), height);
  const radius = clamp(scene.unit * 0.4, 1, 15);
  const stride = Math.ceil(scene.linkCount / MOST_LINES);
  let passed = 0;
  Object.assign(pen, { strokeStyle: theme.soft, lineWidth: 1, globalAlpha: scene.linkCount > 8 * names.length ? 0.25 : 0.7 });
  drawLinks(pen, radius, () => passed++ % stride === 0);
  Object.assign(pen, { strokeStyle: theme.ink, globalAlpha: 1 });
  drawLinks(pen, radius, (from, to) => from === view.node || to === view.node);
  for (const node of everyNode) drawNode(pen, node, radius);
  byId("groups").textContent = describeGroups(stride);
}

function nodeAtSpot(x, y) {
  const reach = Math.max(2, Math.min(20, scene.unit / 2));
  return everyNode.find((node) => Math.hypot(scene.spots[node].x - x, scene.spots[node].y - y) <= reach);
}
