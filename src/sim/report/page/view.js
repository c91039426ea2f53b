// What the reader has chosen, and what all the charts share. The run's text reaches the page only through
// `textContent` and `fillText`, so it is never taken for markup.

const byId = (id) => document.getElementById(id);
const clamp = (value, least, most) => Math.min(most, Math.max(least, value));

const view = {
  from: 0,
  to: end,
  moment: 0,
  node: null,
  instance: unpackInstance(0),
  leaders: leadersByLane[0],
  order: everyNode,
  /** The plot's edges, in pixels from the left of its canvases. */
  left: 0,
  right: 1,
};

const xOf = (time) => view.left + ((time - view.from) / (view.to - view.from)) * (view.right - view.left);
const timeOf = (x) => view.from + clamp((x - view.left) / (view.right - view.left), 0, 1) * (view.to - view.from);

const COLOURS = 7;
const theme = {};

function readTheme() {
  const style = getComputedStyle(document.body);
  const read = (name) => style.getPropertyValue(`--${name}`);
  for (const name of ["card", "ink", "soft", "rule", "undecided", "degree"]) theme[name] = read(name);
  theme.values = Array.from({ length: COLOURS }, (_, place) => read(`c${place}`));
  theme.font = (size, weight = 400) => `${weight} ${size}px ${style.fontFamily}`;
}

const colourOf = (value) => (value === undefined ? theme.undecided : theme.values[value % COLOURS]);
/** Only the first colour is dark enough for white text. */
const inkOn = (value) => (value === undefined ? theme.ink : value % COLOURS === 0 ? "#fff" : "#000");

/** Clears a canvas and sizes it for the screen's pixels. */
function surface(id, height) {
  const canvas = byId(id);
  canvas.style.height = `${height}px`;
  const width = canvas.clientWidth;
  [canvas.width, canvas.height] = [width, height].map((length) => Math.round(length * devicePixelRatio));
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = theme.font(11);
  pen.textBaseline = "middle";
  return { pen, width };
}

function fill(pen, colour, x, y, width, height) {
  pen.fillStyle = colour;
  pen.fillRect(x, y, width, height);
}

/** Writes as much of `text` as fits in `room`. */
function write(pen, colour, text, x, y, room = Infinity, align = "left") {
  let shown = text;
  const letters = Array.from(text);
  for (let kept = Math.min(letters.length - 1, Math.floor(room / 4)); pen.measureText(shown).width > room; kept--) {
    if (kept < 2) return;
    shown = `${letters.slice(0, kept).join("")}…`;
  }
  pen.fillStyle = colour;
  pen.textAlign = align;
  pen.fillText(shown, x, y);
}

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

/** All that is known of a node at a time, as lines of text. */
function describe(node, time) {
  const { values, decisions, rivals, attempts } = view.instance;
  const decision = decisions[node][placeAt(decisions[node], time)];
  const attempt = attempts[node][placeAt(attempts[node], time)];
  const leader = valueAt(view.leaders[node], time) ?? null;
  const known = rivals[node].filter((rival) => rival.at <= time).map((rival) => values[rival.value]);
  const state = valueAt(presence[node], time) ?? UP;
  const links = { [UP]: `Hears ${counted(valueAt(degrees[node], time) ?? 0, "node")}`, [AWAY]: "Away", [DOWN]: "Down" };
  const role = leader === null ? "has no leader" : leader === node ? "leads" : `follows ${names[leader]}`;
  return [
    `${names[node]} at ${exactTime(time)}`,
    decision ? `Decided ${values[decision.value]} at ${exactTime(decision.at)}` : "Undecided",
    state === DOWN ? links[DOWN] : `${links[state]}, and ${role}`,
    attempt && `Last attempt: round ${attempt.round}, ${time < attempt.until ? "under way" : ENDINGS[attempt.ending]}`,
    known.length > 0 && `Knows of ${known.slice(0, 8).join(", ")}${known.length > 8 ? ", …" : ""}`,
  ].filter(Boolean);
}
