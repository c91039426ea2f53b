// Traffic, on the timeline's own axis.

const periods = data.traffic.map(([at, until, messages, bytes]) => ({ at, until, messages, bytes }));
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 2 });

function drawTraffic() {
  const [top, base] = [10, 70];
  const { pen } = surface("traffic", base + 8);
  const measure = byId("measure").value;
  const rate = (period) => (period[measure] * ticksPerSecond) / Math.max(1, period.until - period.at);
  const inSight = periods.filter((period) => period.until > view.from && period.at < view.to);
  const peak = Math.max(0, ...inSight.map(rate));
  for (const [y, amount] of peak > 0 ? [[top, peak], [base, 0]] : [[base, 0]]) {
    fill(pen, theme.rule, view.left, y, view.right - view.left, 1);
    write(pen, theme.soft, compact.format(amount), view.left - 8, y, Infinity, "right");
  }
  for (const period of inSight.filter(rate)) {
    const [start, stop] = [Math.max(period.at, view.from), Math.min(period.until, view.to)].map(xOf).map(Math.round);
    const rise = Math.max(1, ((base - top) * rate(period)) / peak);
    fill(pen, theme.soft, start, base - rise, Math.max(1, stop - start), rise);
  }
}

function describeTraffic(time) {
  const period = periods[placeAt(periods, time)];
  if (!period || time >= period.until) return [];
  return [
    `${exactTime(period.at)} to ${exactTime(period.until)}`,
    `${counted(period.messages, "message")}, ${counted(period.bytes, "byte")}`,
  ];
}
