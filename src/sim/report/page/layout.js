// Places the nodes for one moment: each connected group by itself, with neighbours about a unit apart.
// Nothing is random or animated, so a moment always looks the same, and the time is linear in the links.

/** The nodes that `start` reaches, nearest first, with their distances in hops. */
function hopsFrom(start, neighbours) {
  const hops = new Map([[start, 0]]);
  for (const [node, distance] of hops) {
    for (const next of neighbours[node]) if (!hops.has(next)) hops.set(next, distance + 1);
  }
  return hops;
}

/** Evenly round a circle, in the order of a walk, which keeps the links of rings and lines short. */
function onCircle(group, neighbours) {
  const order = new Set();
  const walk = (node) => {
    order.add(node);
    for (const next of neighbours[node]) if (!order.has(next)) walk(next);
  };
  walk(group[0]);
  const radius = Math.max(0.6, 0.65 / Math.sin(Math.PI / group.length));
  const start = group.length === 2 ? Math.PI : -Math.PI / 2;
  return [...order].map((node, place) => {
    const angle = start + (2 * Math.PI * place) / group.length;
    return { node, x: radius * Math.cos(angle), y: radius * Math.sin(angle) };
  });
}

/** A filled disc with the best-connected nodes in the middle, for groups too dense to have a shape. */
function onDisc(group, neighbours) {
  const goldenAngle = Math.PI * (3 - Math.sqrt(5));
  return [...group].sort((a, b) => neighbours[b].length - neighbours[a].length || a - b).map((node, place) => {
    const radius = place === 0 ? 0 : 0.65 * Math.sqrt(place + 1);
    return { node, x: radius * Math.cos(place * goldenAngle), y: radius * Math.sin(place * goldenAngle) };
  });
}

const dot = (a, b) => a.reduce((sum, value, place) => sum + value * b[place], 0);
const centred = (values) => {
  const mean = values.reduce((sum, value) => sum + value, 0) / values.length;
  return values.map((value) => value - mean);
};

/** The two directions in which the hops to a few far-apart nodes vary most. */
function mainAxes(group, neighbours) {
  const nearest = group.map(() => Infinity);
  const features = [];
  for (let pivot = 0; features.length < Math.min(12, group.length); ) {
    const hops = hopsFrom(group[pivot], neighbours);
    features.push(centred(group.map((node) => hops.get(node))));
    group.forEach((node, place) => (nearest[place] = Math.min(nearest[place], hops.get(node))));
    pivot = nearest.indexOf(Math.max(...nearest));
  }
  const axes = [];
  for (const seed of features.slice(0, 2)) {
    let axis = seed.map((value, place) => value + Math.sin(place));
    for (let round = 0; round < 30; round++) {
      const weights = features.map((feature) => dot(feature, axis));
      axis = axis.map((_, place) => features.reduce((sum, feature, n) => sum + weights[n] * feature[place], 0));
      for (const earlier of axes) {
        const share = dot(axis, earlier);
        axis = axis.map((value, place) => value - share * earlier[place]);
      }
      const length = Math.sqrt(dot(axis, axis)) || 1;
      axis = axis.map((value) => value / length);
    }
    axes.push(axis);
  }
  return axes;
}

/** By the group's shape. A node whose spot is taken moves outwards to the nearest free one. */
function byShape(group, neighbours) {
  const [xs, ys] = mainAxes(group, neighbours);
  const scale = 0.55 * group.length;
  const taken = new Set();
  return group.map((node, place) => {
    for (let tries = 0; ; tries++) {
      const reach = 0.5 * Math.sqrt(tries);
      const x = Math.round(xs[place] * scale + reach * Math.cos(tries * 2.4));
      const y = Math.round(ys[place] * scale + reach * Math.sin(tries * 2.4));
      if (!taken.has(`${x} ${y}`)) {
        taken.add(`${x} ${y}`);
        return { node, x, y };
      }
    }
  });
}

function boxOf(hops, neighbours) {
  const group = [...hops.keys()];
  const depth = hops.get(group.at(-1));
  let spots = [{ node: group[0], x: 0, y: 0 }];
  if (depth > 3 && group.length > 12) spots = byShape(group, neighbours);
  else if (group.length > 24) spots = onDisc(group, neighbours);
  else if (group.length > 1) spots = onCircle(group, neighbours);
  const [xs, ys] = [spots.map((spot) => spot.x), spots.map((spot) => spot.y)];
  const [left, top, margin] = [Math.min(...xs), Math.min(...ys), group.length > 1 ? 0.75 : 0.5];
  return {
    spots: spots.map(({ node, x, y }) => ({ node, x: x - left + margin, y: y - top + margin })),
    width: Math.max(...xs) - left + 2 * margin,
    height: Math.max(...ys) - top + 2 * margin,
  };
}

/** Fills centred shelves no wider than `limit`. */
function shelve(boxes, limit) {
  const shelves = [];
  for (const box of boxes) {
    const last = shelves.at(-1);
    const joins = last && last.width + box.width <= limit && last.isLone === (box.spots.length === 1);
    if (!joins) shelves.push({ boxes: [], width: 0, height: 0, isLone: box.spots.length === 1 });
    const shelf = shelves.at(-1);
    shelf.boxes.push(box);
    shelf.width += box.width;
    shelf.height = Math.max(shelf.height, box.height);
  }
  const width = shelves.reduce((most, shelf) => Math.max(most, shelf.width), 1);
  return { shelves, width, height: shelves.reduce((sum, shelf) => sum + shelf.height, 0) };
}

/** Each node's spot in pixels, the pixels in a unit, and the sizes of the groups, largest first. */
function layOut(neighbours, width, height) {
  const placed = new Set();
  const boxes = [];
  for (const node of everyNode) {
    if (placed.has(node)) continue;
    const hops = hopsFrom(node, neighbours);
    for (const member of hops.keys()) placed.add(member);
    boxes.push(boxOf(hops, neighbours));
  }
  boxes.sort((a, b) => b.spots.length - a.spots.length);

  const side = Math.sqrt(boxes.reduce((area, box) => area + box.width * box.height, 0));
  const unitOf = (plan) => Math.min(64, width / plan.width, height / plan.height);
  const plans = [0.9, 1, 1.1, 1.25, 1.5, 2].map((stretch) => shelve(boxes, side * stretch));
  const plan = plans.reduce((best, other) => (unitOf(other) > unitOf(best) ? other : best));
  const unit = unitOf(plan);
  const spots = [];
  let top = (height / unit - plan.height) / 2;
  for (const shelf of plan.shelves) {
    let left = (width / unit - shelf.width) / 2;
    for (const box of shelf.boxes) {
      const drop = top + (shelf.height - box.height) / 2;
      for (const { node, x, y } of box.spots) spots[node] = { x: (left + x) * unit, y: (drop + y) * unit };
      left += box.width;
    }
    top += shelf.height;
  }
  return { spots, unit, sizes: boxes.map((box) => box.spots.length) };
}
