// Wires the controls to the charts, and draws them for the first time.

const paragraphs = (lines) => lines.map((line) => element("p", line));

function showMoment() {
  const isInSight = view.from <= view.moment && view.moment <= view.to;
  Object.assign(byId("cursor"), { hidden: !isInSight }).style.left = `${xOf(view.moment)}px`;
  byId("now").textContent = timeText(view.moment, (view.to - view.from) / 1000);
  byId("moment").value = (1000 * (view.moment - view.from)) / (view.to - view.from);
  byId("moment").ariaValueText = byId("now").textContent;
  byId("chosen").replaceChildren(...paragraphs(view.node === null ? [] : describe(view.node, view.moment)));
  data.events.forEach(([at], place) => byId("events").children[place].firstChild.classList.toggle("past", at <= view.moment));
  drawGraph();
}

function showAll() {
  // The rows come first, because they set the plot's edges.
  drawRows();
  drawAxis();
  drawTraffic();
  showMoment();
}

function zoom(middle, length) {
  const span = clamp(length, Math.min(end, 10), end);
  view.from = clamp(middle - span / 2, 0, end - span);
  view.to = view.from + span;
  showAll();
}

function chooseMoment(time) {
  view.moment = clamp(Math.round(time), 0, end);
  if (view.moment < view.from - 1 || view.moment > view.to + 1) zoom(view.moment, view.to - view.from);
  else showMoment();
}

function chooseNode(node) {
  view.node = node ?? null;
  const scroller = byId("scroller");
  const y = view.order.indexOf(node) * rowHeight();
  const isOutOfSight = y < scroller.scrollTop - rowHeight() || y > scroller.scrollTop + scroller.clientHeight;
  if (view.node !== null && isOutOfSight) scroller.scrollTop = y - scroller.clientHeight / 2;
  showAll();
}

function arrange() {
  const { values, decisions } = view.instance;
  const key = (node) => decisions[node][0] ?? { value: values.length, at: 0 };
  const byDecision = (a, b) => key(a).value - key(b).value || key(a).at - key(b).at;
  view.order = byId("order").value === "name" ? everyNode : [...everyNode].sort(byDecision);
  byId("value-key").hidden = values.length === 0;
  byId("value-key").replaceChildren(...values.slice(0, 3 * COLOURS).map((value, place) => {
    const entry = element("span", "decided ");
    entry.prepend(element("i", "", `swatch c${place % COLOURS}`));
    entry.append(element("bdi", value));
    return entry;
  }));
  showAll();
}

/** Moves to the nearest link, decision or scripted event in a direction. */
function step(direction) {
  const times = [
    bundles.flatMap((bundle) => [bundle.at, bundle.until]),
    view.instance.decisions.flat().map((decision) => decision.at),
    data.events.map(([at]) => at),
  ].flat();
  const distances = times.map((time) => (time - view.moment) * direction).filter((distance) => distance > 0);
  chooseMoment(view.moment + direction * distances.reduce((least, distance) => Math.min(least, distance), end));
}

let frame = null;

/** Plays what is in sight in twenty seconds, or stops. */
function togglePlay() {
  const isStopping = frame !== null;
  cancelAnimationFrame(frame);
  frame = null;
  byId("play").textContent = isStopping ? "Play" : "Pause";
  if (isStopping) return;
  let time = view.moment >= Math.floor(view.to) ? view.from : view.moment;
  let before = performance.now();
  const advance = () => {
    if (Math.abs(time - view.moment) > 1 && time > view.from) time = view.moment;
    time += ((performance.now() - before) / 20000) * (view.to - view.from);
    before = performance.now();
    chooseMoment(Math.min(time, view.to));
    if (time < view.to) frame = requestAnimationFrame(advance);
    else togglePlay();
  };
  frame = requestAnimationFrame(advance);
}

function showTip(event, lines) {
  const tip = Object.assign(byId("tip"), { hidden: lines.length === 0 });
  tip.replaceChildren(...paragraphs(lines));
  tip.style.left = `${clamp(event.clientX + 14, 0, innerWidth - 360)}px`;
  tip.style.top = `${Math.min(event.clientY + 16, innerHeight - tip.offsetHeight - 4)}px`;
}

/** Lets the reader hover, click and drag on one of the canvases that share the time axis. */
function listenOverTime(id, tipAt, nodeAt) {
  const [canvas, brush] = [byId(id), byId("brush")];
  let anchor = null;
  const isDrag = (event) => anchor !== null && Math.abs(event.offsetX - anchor) > 4;
  canvas.onpointerdown = (event) => {
    if (event.button !== 0) return;
    anchor = event.offsetX;
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    brush.hidden = !isDrag(event);
    brush.style.left = `${Math.min(anchor, event.offsetX)}px`;
    brush.style.width = `${Math.abs(anchor - event.offsetX)}px`;
    showTip(event, isDrag(event) ? [] : tipAt(Math.round(timeOf(event.offsetX)), event));
  };
  canvas.onpointerup = (event) => {
    const [start, stop] = [timeOf(anchor), timeOf(event.offsetX)];
    if (isDrag(event)) {
      view.moment = Math.round(clamp(view.moment, Math.min(start, stop), Math.max(start, stop)));
      zoom((start + stop) / 2, Math.abs(stop - start));
    } else if (anchor !== null) {
      if (anchor >= view.left) view.moment = Math.round(stop);
      chooseNode(nodeAt ? nodeAt(event.offsetY) : view.node);
    }
  };
  canvas.onlostpointercapture = () => {
    anchor = null;
    brush.hidden = true;
  };
  canvas.onpointerleave = (event) => showTip(event, []);
}

const describeOrNothing = (node, time) => (node === undefined ? [] : describe(node, time));

function describeEvents(time) {
  const near = data.events.filter(([at]) => Math.abs(xOf(at) - xOf(time)) < 6).slice(0, 8);
  return [exactTime(near[0]?.[0] ?? time), ...near.map(([, words]) => words)];
}

function offer(id, labels, choose) {
  byId(id).append(...labels.map((label) => element("option", label)));
  byId(id).parentElement.hidden = labels.length < 2;
  byId(id).onchange = () => {
    choose(byId(id).selectedIndex);
    arrange();
  };
}

function listen() {
  listenOverTime("axis", describeEvents);
  listenOverTime("rows", (time, event) => describeOrNothing(nodeAtHeight(event.offsetY), time), nodeAtHeight);
  listenOverTime("traffic", describeTraffic);
  const pointedAt = (event) => nodeAtSpot(event.offsetX, event.offsetY);
  byId("graph").onpointermove = (event) => showTip(event, describeOrNothing(pointedAt(event), view.moment));
  byId("graph").onpointerleave = (event) => showTip(event, []);
  byId("graph").onclick = (event) => chooseNode(pointedAt(event));
  byId("find").oninput = ({ target: { value } }) => {
    const partly = () => everyNode.find((node) => value && names[node].toLowerCase().includes(value.toLowerCase()));
    chooseNode(names.includes(value) ? names.indexOf(value) : partly());
  };
  byId("moment").oninput = ({ target }) => chooseMoment(view.from + (target.value / 1000) * (view.to - view.from));
  byId("previous").onclick = () => step(-1);
  byId("next").onclick = () => step(1);
  byId("play").onclick = togglePlay;
  byId("zoom-in").onclick = () => zoom(view.moment, (view.to - view.from) / 3);
  byId("zoom-out").onclick = () => zoom(view.moment, (view.to - view.from) * 3);
  byId("zoom-all").onclick = () => zoom(0, end);
  byId("order").onchange = arrange;
  byId("density").onchange = byId("measure").onchange = onresize = showAll;
  byId("scroller").onscroll = drawRows;
  matchMedia("(prefers-color-scheme: dark)").onchange = () => {
    readTheme();
    showAll();
  };
  offer("instance", data.instances.map((instance) => instance.number), (place) => (view.instance = unpackInstance(place)));
  offer("lane", leadersByLane.map((_, lane) => String(lane)), (lane) => (view.leaders = leadersByLane[lane]));
}

/** When the last new value was first decided, and its deciders had caught up: the run at its most divided. */
function tellingMoment() {
  const decisions = data.instances[0]?.decisions ?? [];
  const newest = decisions.find(([, , value]) => value === view.instance.values.length - 1)?.[0];
  if (newest === undefined) return end;
  const nextChange = bundles.reduce((next, { until }) => (until > newest ? Math.min(next, until) : next), end);
  const nextEvent = data.events.find(([at]) => at > newest)?.[0] ?? end;
  return Math.floor((newest + Math.min(nextChange, nextEvent)) / 2);
}

function start() {
  byId("caveats").hidden = data.caveats.length === 0;
  byId("caveats").append(...data.caveats.map((caveat) => element("li", caveat)));
  byId("degree-key").textContent = `nodes heard, up to ${highestDegree}`;
  for (const [at, words] of data.events) {
    const button = Object.assign(element("button"), { onclick: () => chooseMoment(at) });
    button.append(element("time", timeText(at)), element("bdi", words));
    byId("events").appendChild(element("li")).append(button);
  }
  byId("density").value = names.length <= 20 ? "large" : "fit";
  byId("order").value = names.length <= 20 ? "name" : "decision";
  view.moment = tellingMoment();
  readTheme();
  listen();
  arrange();
}

start();
