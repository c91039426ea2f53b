// Uses the status page of real nodes in headless Chromium. `.ci/steps/41-report` runs this, with the command in KSET.
// If KSET_SHOTS names a directory, pictures of the page are left there.

const assert = require("node:assert/strict");
const { execFileSync, spawn } = require("node:child_process");
const { once } = require("node:events");
const fs = require("node:fs");
const http = require("node:http");
const os = require("node:os");
const path = require("node:path");
const readline = require("node:readline");
const { after, before, test } = require("node:test");
const { chromium } = require("playwright-core");

const FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
  "--disable-component-update", "--disable-sync"];
const MARKUP = "<img src=x onerror=alert(1)></td></script>";
const LARGEST_ID = "18446744073709551615";
const cwd = fs.mkdtempSync(path.join(os.tmpdir(), "kset-page-"));
const children = [];

let browser;
before(async () => (browser = await chromium.launch({ executablePath: process.env.CHROMIUM, args: FLAGS })));
after(async () => {
  const running = children.filter((child) => child.kill("SIGKILL"));
  await Promise.all([browser.close(), ...running.map((child) => once(child, "exit"))]);
  fs.rmSync(cwd, { recursive: true });
});

const kset = (...words) => execFileSync(process.env.KSET, words, { cwd, encoding: "utf8" });

/** Starts a command that goes on, and gives its first line. */
async function start(...words) {
  const child = spawn(process.env.KSET, [...words, "--json"], { cwd, stdio: ["ignore", "pipe", "ignore"] });
  children.push(child);
  const [line] = await once(readline.createInterface(child.stdout), "line");
  return { child, ...JSON.parse(line) };
}

const startNode = (id, flags) =>
  start(...`node --id ${id} --data ${children.length} --init --insecure --listen 127.0.0.1:0 --http 127.0.0.1:0 ${flags}`.split(" "));

/** Opens a node's page, and collects each script error, dialog, breach of its policy and request to another host. */
async function open(node, options) {
  const page = await browser.newPage({ viewport: { width: 1100, height: 800 }, ...options });
  const trouble = [];
  page.on("pageerror", (error) => trouble.push(error.stack));
  page.on("console", (message) => /Content.Security/.test(message.text()) && trouble.push(message.text()));
  page.on("dialog", (dialog) => trouble.push("a dialog") && dialog.dismiss());
  page.on("request", (request) => new URL(request.url()).host !== node.http && trouble.push(request.url()));
  await page.goto(`http://${node.http}/`);
  const shows = (selector, hasText) => page.locator(selector, { hasText }).first().waitFor({ timeout: 60_000 });
  const shoot = (name) =>
    process.env.KSET_SHOTS && page.screenshot({ path: path.join(process.env.KSET_SHOTS, `${name}.png`), fullPage: true });
  return { page, trouble, shows, shoot };
}

test("it follows a cluster that loses its quorum, and shows names as text", { timeout: 300_000 }, async () => {
  const first = await startNode(1, "--max-nodes 3");
  const second = await startNode(LARGEST_ID, `--max-nodes 3 --peer ${first.addr}`);
  kset("--http", first.http, "set", "radio/channel", "11");
  kset("--http", first.http, "set", MARKUP, MARKUP, "--strict");
  kset("--http", first.http, "set", "serial", `{"id": ${LARGEST_ID}}`);
  const lead = await start("--http", second.http, "lead", "dispatcher", "--ttl", "20s");

  const { page, trouble, shows, shoot } = await open(first);
  await shows("#verdict", "A quorum is in reach");
  await shows("#members tr", `${LARGEST_ID}VoterHeard directly`);
  await shows("#rule", /^Era 0, k = 1.*possible: 0/);
  await shows("#leaders tr", `dispatcher${LARGEST_ID}${lead.token}`);
  await shows("#settings tr", `${MARKUP} (strict)1"${MARKUP}"`);
  await shows("#settings tr", `{"id":${LARGEST_ID}}`);
  assert.equal(await page.locator("img").count(), 0);
  kset("--http", second.http, "set", "radio/channel", "6");
  await shows("#settings tr", "radio/channel26");
  await shoot("healthy");

  second.child.kill("SIGKILL");
  await startNode(3, `--max-nodes 4 --peer ${first.addr}`);
  await shows("#verdict", "No quorum");
  await shows("#reason", "1 of the 2 processes needed are in reach");
  await shows("#alarms td", "node 3 runs with another");
  await page.setViewportSize({ width: 390, height: 800 });
  await page.emulateMedia({ colorScheme: "dark" });
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
  await shoot("troubled");

  first.child.kill("SIGKILL");
  await shows("#verdict", "The node does not answer");
  assert.deepEqual(trouble, []);
});

test("it follows a change of the voters", { timeout: 300_000 }, async () => {
  const first = await startNode(1, "--anchors 1,2,3");
  await startNode(2, `--anchors 1,2,3 --peer ${first.addr}`);
  const { trouble, shows, shoot } = await open(await startNode(4, `--anchors 1,2,3 --join --peer ${first.addr}`));
  await shows("#members tr", "4Waits for a seatThis node");
  await shows("#members tr", "3VoterNot heard directly");
  await shoot("joiner");
  kset("--http", first.http, "members", "replace", "3", "4", "--patience", "30s");
  await shows("#members tr", "4VoterThis node");
  await shows("#rule", /^Era 1, k = 1.*possible: 1/);
  assert.deepEqual(trouble, []);
});

test("it asks for the token, and shows nothing without it", { timeout: 300_000 }, async () => {
  kset("keygen", "token");
  const { page, trouble, shows, shoot } = await open(await startNode(1, "--max-nodes 1 --http-token-file token"));
  await shows("#verdict", "needs its token");
  await page.fill("#token", "wrong é");
  await page.click("button");
  await shows("#reason", "That was not the token");
  assert.ok(await page.locator("main").isHidden());
  await shoot("token");
  await page.fill("#token", fs.readFileSync(path.join(cwd, "token"), "utf8").trim());
  await page.keyboard.press("Enter");
  await shows("#verdict", "A quorum is in reach");
  assert.deepEqual(trouble, []);
});

test("a page of another origin can neither write nor read", { timeout: 300_000 }, async (context) => {
  const node = await startNode(1, "--max-nodes 1");
  kset("--http", node.http, "set", "channel", "11");
  const site = http.createServer((_, response) => response.end("another site")).listen(0, "127.0.0.1");
  context.after(() => site.close().closeAllConnections());
  await once(site, "listening");

  const page = await browser.newPage();
  await page.goto(`http://127.0.0.1:${site.address().port}/`);
  const outcomes = await page.evaluate(async (api) => {
    const headers = { "Content-Type": "application/json" };
    const tries = await Promise.allSettled([
      fetch(`${api}/settings/channel`),
      fetch(`${api}/settings/channel`, { method: "PUT", headers, body: "6" }),
      fetch(`${api}/settings/channel`, { method: "DELETE" }),
      fetch(`${api}/claims/tasks/pallet`, { method: "POST", mode: "no-cors", headers, body: "1" }),
      new Promise((onmessage, onerror) => Object.assign(new EventSource(`${api}/settings/channel/watch`), { onmessage, onerror })),
    ]);
    return tries.map((each) => each.status);
  }, `http://${node.http}/v1`);
  assert.deepEqual(outcomes, Array(5).fill("rejected"));
  assert.equal(kset("--http", node.http, "list"), "channel = 11  (version 1)\n");
  assert.equal(kset("--http", node.http, "list", "--claims", "tasks"), "");
});
