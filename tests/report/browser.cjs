// Uses report pages in headless Chromium, as a reader would. `.ci/steps/41-report` writes the pages to
// KSET_PAGES and runs this.

const assert = require("node:assert/strict");
const fs = require("node:fs");
const path = require("node:path");
const { after, before, test } = require("node:test");
const { pathToFileURL } = require("node:url");
const { chromium } = require("playwright-core");

const FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
  "--disable-component-update", "--disable-sync"];
const [BLUE, ORANGE, UNDECIDED] = ["0,114,178", "230,159,0", "233,236,241"];
const fileOf = (name) => path.resolve(process.env.KSET_PAGES, name);

let browser;
before(async () => (browser = await chromium.launch({ executablePath: process.env.CHROMIUM, args: FLAGS })));
after(() => browser.close());

/** Runs `use` on a page, and fails on any script error, dialog or request for another file. */
function pageTest(title, name, use, options = {}) {
  test(title, async () => {
    const page = await browser.newPage({ viewport: { width: 1280, height: 1300 }, offline: true, ...options });
    const url = pathToFileURL(fileOf(`${name}.html`)).href;
    const trouble = [];
    page.on("pageerror", (error) => trouble.push(error.stack));
    page.on("console", (message) => message.type() === "error" && trouble.push(message.text()));
    page.on("dialog", (dialog) => trouble.push("a dialog") && dialog.dismiss());
    page.on("request", (request) => request.url() !== url && trouble.push(request.url()));
    await page.goto(url);
    assert.deepEqual(trouble, []);
    await use(page);
    assert.deepEqual(trouble, []);
    await page.close();
  });
}

const pixel = (page, id, across, y) =>
  page.$eval(id, (canvas, [across, y]) =>
    canvas.getContext("2d").getImageData(canvas.width * across, y, 1, 1).data.slice(0, 3).join(), [across, y]);

const hasColour = (page, id, colour) =>
  page.$eval(id, (canvas, colour) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.some((_, at) => at % 4 === 0 && data[at + 3] === 255 && data.subarray(at, at + 3).join() === colour);
  }, colour);

async function pressEverything(page) {
  for (const id of ["next", "previous", "zoom-in", "zoom-out", "zoom-all", "play", "play"]) await page.click(`#${id}`);
  for (const select of await page.locator("select:visible").all()) {
    const count = await select.locator("option").count();
    for (let index = Math.min(count, 3) - 1; index >= 0; index--) await select.selectOption({ index });
  }
  for (const id of ["axis", "rows", "traffic", "graph"]) await page.click(`#${id}`, { position: { x: 200, y: 3 } });
}

pageTest("the graph follows the chosen moment", "split", async (page) => {
  for (const [slider, now, groups] of [
    ["0", "0 s", "1 group (6) · 15 links · 0 decided"],
    ["250", "25 s", "2 groups (3, 2) · 1 down · 4 links · 3 decided"],
    ["1000", "100 s", "1 group (6) · 15 links · 5 decided"],
  ]) {
    await page.fill("#moment", slider);
    assert.deepEqual([await page.innerText("#now"), await page.innerText("#groups")], [now, groups]);
    assert.equal(await hasColour(page, "#graph", ORANGE), slider === "1000");
  }
  await page.click("#events >> text=split in two");
  await page.click("#next");
  assert.equal(await page.innerText("#now"), "20 s");
});

pageTest("rows take the colour of their value, and tell of their node", "split", async (page) => {
  assert.equal(await pixel(page, "#rows", 0.2, 38 + 8), UNDECIDED);
  assert.equal(await pixel(page, "#rows", 0.5, 38 + 8), BLUE);
  assert.equal(await pixel(page, "#rows", 0.5, 4 * 38 + 8), ORANGE);
  await page.click("#rows", { position: { x: 400, y: 4 * 38 + 8 } });
  assert.match(await page.innerText("#chosen"), /^n5 at .*Decided right at 30 s.*Hears 1 node, and follows n4/s);
  await page.fill("#find", "n1");
  await page.fill("#moment", "1000");
  assert.match(await page.innerText("#chosen"), /leads.*round 3, returned a value.*Knows of right/s);
  await page.hover("#traffic", { position: { x: 400, y: 30 } });
  assert.match(await page.innerText("#tip"), /\d messages?, [\d,]+ bytes/);
});

pageTest("dragging zooms", "split", async (page) => {
  await page.dragAndDrop("#rows", "#rows", { sourcePosition: { x: 400, y: 9 }, targetPosition: { x: 500, y: 9 } });
  assert.equal(await pixel(page, "#rows", 0.2, 38 + 8), BLUE);
  await page.click("#zoom-all");
  assert.equal(await pixel(page, "#rows", 0.2, 38 + 8), UNDECIDED);
});

pageTest("the verdict needs no script", "split", async (page) => {
  assert.match(await page.innerText("#verdict"), /1 live node undecided.*left 3 nodes.*a journey.* n6/s);
}, { javaScriptEnabled: false });

pageTest("a phone in the dark needs no sideways scrolling", "hostile", async (page) => {
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 390);
}, { viewport: { width: 390, height: 800 }, colorScheme: "dark" });

// The page's policy would hide a failure of escaping, so it is switched off.
pageTest("hostile text stays text", "hostile", async (page) => {
  await pressEverything(page);
  await page.fill("#find", "script");
  await page.fill("#moment", "1000");
  await page.hover("#rows", { position: { x: 600, y: 8 } });
  const hostile = "</script><img src=x onerror=alert(1)><!--<script>\"'&amp;@@data@@";
  assert.equal(await page.textContent("#elections h3"), `The election ${JSON.stringify(hostile)}`);
  for (const id of ["h1", "#values", "#violations", "#undecided", "#notes", "#value-key", "#events", "#chosen", "#tip", "#calls", "#holdings", "#elections p", ".tracks", "#tenures"]) {
    assert.ok((await page.textContent(id)).includes(hostile.replace("@@data@@", "")), id);
  }
  assert.deepEqual([await page.locator("img").count(), await page.locator("script").count()], [0, 2]);
}, { bypassCSP: true });

pageTest("one of 1,000 nodes can be found and read", "thousand", async (page) => {
  await page.fill("#moment", "500");
  assert.match(await page.innerText("#groups"), /^2 groups \(500, 499\) · 1 down · 249,001 links/);
  await page.selectOption("#density", "large");
  await page.fill("#find", "n777");
  assert.match(await page.innerText("#chosen"), /Decided right.*Hears 498 nodes, and follows n501/s);
  assert.deepEqual([await hasColour(page, "#rows", ORANGE), await hasColour(page, "#rows", BLUE)], [true, false]);
});

pageTest("a crowded page says what it leaves out", "crowded", async (page) => {
  assert.match(await page.innerText("#caveats"), /Only the first 20 of 301 instances/);
  await pressEverything(page);
});

pageTest("a run without nodes draws", "empty", pressEverything);

pageTest("calls show with their results, and a run needs no instance", "pallets", async (page) => {
  const { calls } = JSON.parse(fs.readFileSync(fileOf("pallets.json"))).names;
  assert.equal(await page.locator("#calls tr:has(code)").count(), calls.length);
  assert.match(await page.innerText("#calls .open"), /cy.*afresh.*timed out/s);
  await pressEverything(page);
});

pageTest("each tenure is a bar, and those of a split overlap", "dispatcher", async (page) => {
  const { tenures } = JSON.parse(fs.readFileSync(fileOf("dispatcher.json"))).elections[0];
  const bars = await page.locator(".track .held").evaluateAll((all) => all.map((bar) => bar.getBoundingClientRect().toJSON()));
  assert.equal(bars.length, tenures.length);
  const [, second, third] = bars.sort((a, b) => a.left - b.left);
  assert.ok(third.left < second.right && third.top !== second.top);
});

for (const name of ["default", "hospital"]) {
  pageTest(`the ${name} run is under 5 MB and agrees with the simulator`, name, async (page) => {
    assert.ok(fs.statSync(fileOf(`${name}.html`)).size < 5e6);
    const run = JSON.parse(fs.readFileSync(fileOf(`${name}.json`)));
    assert.deepEqual((await page.locator("#values code").allInnerTexts()).sort(), [...run.values].sort());
    assert.deepEqual((await page.locator("#undecided code").allTextContents()).sort(), [...run.undecided].sort());
    assert.ok(await hasColour(page, "#rows", BLUE));
    await page.fill("#moment", "1000");
    assert.ok((await page.innerText("#groups")).endsWith(` ${run.decided} decided`));
    await pressEverything(page);
  });
}
