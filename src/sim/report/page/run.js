// The run, unpacked from what data.rs wrote. Times are in ticks.

const data = JSON.parse(document.getElementById("data").textContent);
const { names, end } = data;
const everyNode = names.map((_, node) => node);
const ticksPerSecond = 1e6 / data.microsPerTick;
const [UP, AWAY, DOWN] = [0, 1, 2];
const ENDINGS = ["cut short", "refused", "returned a value"];

/** For each node, the entries that `unpack` gives it, in their order. */
function byNode(entries, unpack) {
  const lists = names.map(() => []);
  for (const entry of entries.map(unpack)) lists[entry.node]?.push(entry);
  return lists;
}

/** The place of the last entry at or before `time`, or -1. */
function placeAt(entries, time) {
  let [low, high] = [0, entries.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (entries[middle].at <= time) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

const valueAt = (steps, time) => steps[placeAt(steps, time)]?.value;

let linkClock = 0;
const bundles = data.links.map(([wait, length, from, first, count, oneWay]) => {
  linkClock += wait;
  // A link that the end of the run closed is still up at that moment.
  const until = linkClock + length >= end ? Infinity : linkClock + length;
  return { at: linkClock, until, from, first, last: Math.min(first + count, names.length) - 1, oneWay };
}).filter((bundle) => bundle.from < names.length);

const bundlesAt = (time) => bundles.filter((bundle) => bundle.at <= time && time < bundle.until);

/** For each node, how many others it hears over time. */
const degrees = (() => {
  const changes = names.map(() => new Map());
  const add = (node, { at, until }, count) => {
    changes[node].set(at, (changes[node].get(at) ?? 0) + count);
    if (until < Infinity) changes[node].set(until, (changes[node].get(until) ?? 0) - count);
  };
  for (const bundle of bundles) {
    for (let to = bundle.first; to <= bundle.last; to++) add(to, bundle, 1);
    if (!bundle.oneWay) add(bundle.from, bundle, bundle.last - bundle.first + 1);
  }
  return changes.map((own) => {
    let value = 0;
    return [...own].sort(([a], [b]) => a - b).map(([at, change]) => ({ at, value: (value += change) }));
  });
})();
const highestDegree = degrees.flat().reduce((most, step) => Math.max(most, step.value), 1);

const presence = byNode(data.presence, ([at, node, value]) => ({ at, node, value }));

const laneCount = data.leaders.reduce((most, [, , lane]) => Math.max(most, lane + 1), 1);
const leadersByLane = Array.from({ length: laneCount }, (_, lane) =>
  byNode(data.leaders.filter((change) => change[2] === lane), ([at, node, , value]) => ({ at, node, value })));

function unpackInstance(place) {
  const { values = [], decisions = [], rivals = [], attempts = [] } = data.instances[place] ?? {};
  const record = ([at, node, value]) => ({ at, node, value });
  return {
    values,
    decisions: byNode(decisions, record),
    rivals: byNode(rivals, record),
    attempts: byNode(attempts, ([at, length, node, round, ending]) => ({ at, until: at + length, node, round, ending })),
  };
}

/** A time as a clock would show it, with enough digits to tell apart times that are `grain` apart. */
function timeText(time, grain = end / 1000) {
  const step = grain / ticksPerSecond;
  const digits = Math.min(6, Math.max(0, Math.ceil(-Math.log10(step) - 1e-9)));
  const seconds = Number((time / ticksPerSecond).toFixed(digits));
  if (end / ticksPerSecond < 600) return `${seconds} s`;
  const parts = [
    [Math.floor(seconds / 3600), "h"],
    [Math.floor((seconds % 3600) / 60), "min"],
    [step < 60 ? Number((seconds % 60).toFixed(digits)) : 0, "s"],
  ];
  return parts.filter(([amount]) => amount).map((part) => part.join(" ")).join(" ") || "0";
}

const exactTime = (time) => timeText(time, Math.min(ticksPerSecond / 1000, end / 1000));
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
