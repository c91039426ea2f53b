// The time axis, and a row for each node. Only the rows in sight are drawn.

const TALLEST_PLOT = 760;
/** Rows lower than this have room for the decision and the attempts alone. */
const DETAILED_ROW = 8;

function rowHeight() {
  const fitted = Math.min(38, TALLEST_PLOT / Math.max(1, names.length));
  return { large: 38, small: 10, fit: fitted >= 2 ? Math.floor(fitted) : fitted }[byId("density").value];
}

const nodeAtHeight = (y) => view.order[Math.floor((y + byId("scroller").scrollTop) / rowHeight())];

/** Round times in sight, about 90 pixels apart. */
function gridTimes() {
  const wanted = (((view.to - view.from) / ticksPerSecond) * 90) / (view.right - view.left);
  const decimal = (least) => [1, 2, 5, 10].map((m) => m * 10 ** Math.floor(Math.log10(least))).find((s) => s >= least);
  const clock = [15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400];
  const isClock = wanted > 10 && end / ticksPerSecond >= 600;
  const seconds = isClock ? (clock.find((s) => s >= wanted) ?? decimal(wanted / 86400) * 86400) : decimal(wanted);
  const step = seconds * ticksPerSecond;
  const first = Math.ceil(view.from / step);
  return { step, times: Array.from({ length: Math.floor(view.to / step) - first + 1 }, (_, n) => (first + n) * step) };
}

const eventsInSight = () => data.events.filter(([at]) => view.from <= at && at <= view.to);

function drawAxis() {
  const height = data.events.length > 0 ? 38 : 22;
  const { pen, width } = surface("axis", height);
  const { step, times } = gridTimes();
  let free = 0;
  for (const time of times) {
    const text = timeText(time, step);
    const half = pen.measureText(text).width / 2;
    const x = Math.min(xOf(time), width - half);
    if (x - half >= free) {
      write(pen, theme.soft, text, x, 8, Infinity, "center");
      free = x + half + 8;
    }
    fill(pen, theme.soft, Math.round(xOf(time)), 15, 1, 4);
  }
  fill(pen, theme.rule, view.left, 19, view.right - view.left, 1);
  const events = eventsInSight().filter(([at], place, all) => all[place - 1]?.[0] !== at);
  events.forEach(([at, words], place) => {
    const x = Math.round(xOf(at));
    fill(pen, theme.ink, x, 22, 1, height);
    write(pen, theme.ink, words, x + 5, 29, (events[place + 1] ? xOf(events[place + 1][0]) : width) - x - 9);
  });
}

/** Calls `draw(x, width, value)` for each step in sight. The briefest still gets a pixel. */
function eachStep(steps, draw) {
  for (let place = Math.max(0, placeAt(steps, view.from)); steps[place]?.at <= view.to; place++) {
    const x = Math.round(Math.max(view.left, xOf(steps[place].at)));
    const next = Math.round(xOf(Math.min(view.to, steps[place + 1]?.at ?? end)));
    draw(x, Math.max(1, next - x), steps[place].value);
  }
}

function hatching(pen) {
  const tile = Object.assign(document.createElement("canvas"), { width: 5, height: 5 });
  const tilePen = tile.getContext("2d");
  for (let step = 0; step < 5; step++) fill(tilePen, theme.soft, step, 4 - step, 1, 1);
  return pen.createPattern(tile, "repeat");
}

/** Draws a polygon or, if it is not closed, separate strokes, with a halo that lifts it off any colour. */
function mark(pen, x, y, size, points, colour) {
  pen.beginPath();
  points.forEach(([dx, dy], place) => {
    if (!colour && place % 2 === 0) pen.moveTo(x + dx * size, y + dy * size);
    else pen.lineTo(x + dx * size, y + dy * size);
  });
  if (colour) pen.closePath();
  Object.assign(pen, { lineJoin: "round", strokeStyle: theme.card, lineWidth: 3 }).stroke();
  if (colour) Object.assign(pen, { fillStyle: colour }).fill();
  Object.assign(pen, { strokeStyle: theme.ink, lineWidth: colour ? 1 : 1.5 }).stroke();
}

const TRIANGLE = [[0, -1], [1, 0.9], [-1, 0.9]];
const CROSS = [[-0.8, -0.8], [0.8, 0.8], [-0.8, 0.8], [0.8, -0.8]];
const DIAMOND = [[0, -1], [1, 0], [0, 1], [-1, 0]];

/** Where a row's three strips lie: the decision, the neighbours and the leader. */
function strips(height) {
  if (height < DETAILED_ROW) return { band: height < 3 ? Math.ceil(height) : height - 1, degree: 0, leader: 0 };
  if (height < 33) return { band: Math.round(height * 0.4), degree: Math.round(height * 0.3), leader: 1 };
  return { band: 14, degree: 7, leader: 11 };
}

function drawStrips(pen, node, y, { band, degree, leader }, hatch) {
  const { values, decisions } = view.instance;
  const hasText = leader > 1;
  fill(pen, theme.undecided, view.left, y, view.right - view.left, band);
  eachStep(decisions[node], (x, width, value) => fill(pen, colourOf(value), x, y, width, band));
  eachStep(presence[node], (x, width, state) => {
    if (state !== DOWN) return;
    pen.globalAlpha = 0.75;
    fill(pen, theme.card, x, y, width, band);
    pen.globalAlpha = 1;
    fill(pen, hatch, x, y, width, band);
  });
  if (hasText) {
    const isDown = valueAt(presence[node], view.to) === DOWN;
    eachStep(decisions[node], (x, width, value) =>
      write(pen, isDown ? theme.ink : inkOn(value), values[value], x + width - 5, y + 7.5, width - 16, "right"));
  }
  if (degree === 0) return;

  const base = y + band + degree;
  pen.globalAlpha = hasText ? 0.35 : 0.8;
  eachStep(degrees[node], (x, width, count) => {
    const rise = Math.ceil((degree - (hasText ? 1 : 0)) * (count / highestDegree));
    if (count > 0) fill(pen, theme.degree, x, base - rise, width, rise);
  });
  pen.globalAlpha = 1;

  const middle = base + (hasText ? 6 : 1);
  pen.font = theme.font(10);
  eachStep(view.leaders[node], (x, width, chosen) => {
    if (chosen === null) return;
    const leads = chosen === node;
    const text = leads ? "leads" : `follows ${names[chosen]}`;
    const room = hasText && width > 30 ? pen.measureText(text).width + 8 : Infinity;
    const thickness = leads ? (hasText ? 3 : 2) : 1;
    pen.globalAlpha = leads ? 1 : 0.45;
    fill(pen, leads ? theme.ink : theme.soft, x, middle - (thickness >> 1), width, thickness);
    if (hasText) fill(pen, theme.soft, x, middle - 3, 1, 7);
    pen.globalAlpha = 1;
    if (room + 10 < width) {
      fill(pen, theme.card, x + 5, middle - 3, room, 7);
      write(pen, leads ? theme.ink : theme.soft, text, x + 9, middle + 0.5);
    }
  });
  pen.font = theme.font(11);
}

function drawMarks(pen, node, y, { band, degree }) {
  const [middle, size] = [y + band / 2, clamp(band / 3, 2.5, 4.5)];
  const isInSight = (time) => view.from <= time && time <= view.to;
  let drawn = -Infinity;
  for (const { at, until, ending } of view.instance.attempts[node]) {
    if (until < view.from || at > view.to) continue;
    const [start, stop] = [xOf(Math.max(at, view.from)), xOf(Math.min(until, view.to))];
    if (stop - start > size) fill(pen, theme.ink, start, middle - 0.5, stop - start, 1);
    if (!isInSight(until) || (stop - drawn < size && ending !== 2)) continue;
    mark(pen, stop, middle, size, ending === 1 ? CROSS : TRIANGLE, [theme.card, null, theme.ink][ending]);
    drawn = stop;
  }
  if (degree === 0) return;
  drawn = -Infinity;
  for (const { at, value } of view.instance.rivals[node].filter((rival) => isInSight(rival.at))) {
    // Rivals are often learned together, and would hide each other.
    drawn = Math.min(Math.max(xOf(at), drawn + 2 * size), view.right);
    mark(pen, drawn, middle, size, DIAMOND, colourOf(value));
  }
}

function drawRows() {
  const height = rowHeight();
  const total = Math.ceil(height * names.length) + 4;
  const inSight = Math.min(total, TALLEST_PLOT + 4);
  byId("spacer").style.height = `${total}px`;
  byId("scroller").style.height = `${inSight}px`;
  const { pen, width } = surface("rows", inSight);
  const widest = names.reduce((most, name) => (name.length > most.length ? name : most), "");
  view.left = Math.round(clamp(pen.measureText(widest).width + 14, 48, Math.min(150, width / 4)));
  view.right = Math.max(view.left + 1, width - 8);

  const top = byId("scroller").scrollTop;
  const first = Math.floor(top / height);
  const rows = view.order.slice(first, Math.ceil((top + inSight) / height));
  const yOf = (row) => Math.floor((first + row) * height - top) + 2;
  const [parts, hatch] = [strips(height), hatching(pen)];
  const namedEvery = Math.ceil((height < 10 ? 14 : 10) / height);
  rows.forEach((node, row) => drawStrips(pen, node, yOf(row), parts, hatch));
  pen.globalAlpha = 0.5;
  for (const [at] of eventsInSight()) fill(pen, theme.ink, Math.round(xOf(at)), 0, 1, inSight);
  pen.globalAlpha = 1;
  rows.forEach((node, row) => {
    drawMarks(pen, node, yOf(row), parts);
    pen.font = theme.font(height < 28 ? 9.5 : 12, node === view.node ? 700 : 400);
    if ((first + row) % namedEvery === 0) {
      write(pen, theme.ink, names[node], view.left - 8, yOf(row) + Math.max(4, parts.band / 2), view.left - 10, "right");
    }
    if (node === view.node) {
      Object.assign(pen, { strokeStyle: theme.ink, lineWidth: 1 }).strokeRect(0.5, yOf(row) - 1.5, width - 1, height + 1);
    }
  });
  for (const key of document.querySelectorAll(".legend .detail")) key.hidden = height < DETAILED_ROW;
  byId("coarse").hidden = height >= DETAILED_ROW;
}
