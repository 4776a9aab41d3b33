// The page with made-up answers: a hundred robots, names that no coordinator would take, and failures.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { cleanUp, newPage, polls, shows, start } from './harness.js';

const MARKUP = '<img src=x><b>bold</b>';
const at = (x, y) => [x, y, 0, 0, 0, 0, 1];
const names = Array.from({ length: 100 }, (_, index) => (index === 99 ? MARKUP : `robot-${index}`));
const runs = names.map((robot, index) => {
  const [x, y] = [20 * (index % 10), 20 * Math.floor(index / 10)];
  const path = Array.from({ length: 500 }, (_, step) => [x + 8 * Math.cos(step / 50), y + 8 * Math.sin(step / 70), 0]);
  return { id: `${index}`, robot, ordinal: 1, path, breaks: [], scans: 500, pose: at(x, y), submaps: [[0, at(x, y)]] };
});
const map = (members, apartBecause) => ({
  id: members[0].id,
  apartBecause,
  levelFromMap: at(0, 0),
  levels: [],
  pinned: false,
  margins: [],
  rivals: [],
  runs: members,
});
const loops = Array.from({ length: 10_000 }, (_, index) => ({
  id: `${index}`,
  ...(index % 2 ? { outcome: 'rejected', reason: MARKUP } : { outcome: 'accepted' }),
  ends: [index % 99, (index % 99) + 1].map((run) => [run, 0, runs[run].path[index % 500]]),
}));
const link = { submaps: 1, backlogSubmaps: 3, backlogBytes: 2.5e6, spoolFull: false, bytesPerSecond: 12_300 };
const correction = { correctionMetres: 0.042, correctionRadians: Math.PI / 90 };
const answers = {
  status: {
    caller: { name: MARKUP, role: 'reader' },
    revision: 1,
    optimised: true,
    loading: false,
    storeBytes: 4.5e6,
    storedBytesLastDay: 1.2e6,
    notes: [MARKUP, MARKUP],
    robots: names.map((name) => ({
      name,
      connected: true,
      silentSeconds: name === 'robot-57' ? 9 : 0,
      ...link,
      ...correction,
    })),
  },
  scene: {
    revision: 1,
    dimension: 2,
    loops,
    maps: [
      map(runs.slice(0, 60), null),
      ...runs
        .slice(60)
        .reverse()
        .map((run) => map([run], MARKUP)),
    ],
  },
  poses: [{ name: 'robot-57', state: 'lost', reason: MARKUP, map: '0', pose: null, level: null }],
  tiles: { side: 12.8, tiles: [] },
};
let page;

before(async () => {
  const coordinator = start('coordinator', '--data', 'site', '--listen', '127.0.0.1:0', '--http', '127.0.0.1:0');
  page = await newPage();
  await page.route(/\/api\//, (route) => {
    const answer = answers[route.request().url().split('/').at(-1)];
    return route.fulfill(answer ? { json: answer } : { status: 500, body: MARKUP });
  });
  await page.goto(await coordinator.said(/metrics at (\S+)\n/));
  await shows(page, '#summary', '100 robots in 41 separate maps');
});
after(cleanUp);

test('every robot is listed with its figures and its own colour, the quiet one first', async () => {
  const rows = page.locator('#robot-rows tr');
  assert.equal(await rows.count(), 100);
  const cells = await rows.first().locator('td').allInnerTexts();
  assert.deepEqual(
    cells.map((cell) => cell.trim()),
    ['robot-57\nHeard 9 s ago', '1', '3\n2.5 MB', '12 kB/s', '4.2 cm\n2.0°'],
  );
  const colours = await rows
    .locator('canvas')
    .evaluateAll((all) => all.map((canvas) => `${canvas.getContext('2d').getImageData(30, 30, 1, 1).data}`));
  assert.equal(new Set(colours).size, 100);
  await page.fill('#robot-search', 'Robot-4');
  assert.equal(await rows.count(), 11);
  await page.fill('#robot-search', '');
});

test('while nothing changes, nothing is drawn, rebuilt or fetched but the status and the poses', async () => {
  await polls(page, 2);
  await page.evaluate(() => {
    window.work = 0;
    const request = requestAnimationFrame;
    window.requestAnimationFrame = (draw) => ((window.work += 1), request(draw));
    new MutationObserver(() => (window.work += 1)).observe(document.body, { childList: true, subtree: true });
  });
  const earlier = page.seen.requests.length;
  await polls(page, 2);
  assert.equal(await page.evaluate(() => window.work), 0);
  assert.ok(page.seen.requests.slice(earlier).every((request) => /\/(status|poses)$/.test(request)));
  const pictured = new Set(page.seen.requests.filter((request) => request.endsWith('/tiles')));
  assert.ok(pictured.size > 1 && pictured.size < 8, 'only the maps in sight fetch tiles');
});

test('ten thousand loops are listed a hundred at a time', async () => {
  await page.click('#tabs [value=loops]');
  await shows(page, '#outcomes [value=accepted]', '5,000');
  assert.equal(await page.locator('#loop-rows button').count(), 100);
  await page.click('#more-loops');
  assert.equal(await page.locator('#loop-rows button').count(), 200);
});

test('names, reasons and errors are shown as text', async () => {
  await page.click('#outcomes [value=rejected]');
  await page.click('#apart-maps button');
  await page.click('#loop-rows button:has-text("↔ <img")');
  await page.click('#open-downloads');
  await page.click('#files button');
  const places = ['#sign-out', '#first-note', '#map-title', '#map-reason', '#apart-maps small', '#second-submap'];
  for (const place of [...places, '#loop-reason', '#loop-fault', '#downloads-map', '#download-state']) {
    await shows(page, place, MARKUP);
  }
  assert.ok((await page.textContent('#robot-rows')).includes(MARKUP));
  assert.equal(await page.locator('img[src=x], b:text-is("bold")').count(), 0);
});

test('an error of the coordinator is shown until it passes', async () => {
  const { status } = answers;
  answers.status = undefined;
  await shows(page, '#trouble', `Cannot update the page: ${MARKUP}`);
  answers.status = status;
  await shows(page, '#link', 'Live');
  assert.deepEqual(page.seen.faults, []);
});
