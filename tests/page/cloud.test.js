// The page against a running 3D demo, on a tablet.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { cleanUp, newPage, pixelsOf, shows, start, until } from './harness.js';

const [LOWEST, WALL] = [
  [65, 68, 135],
  [36, 46, 62],
];
let page, demo;

before(async () => {
  page = await newPage({ viewport: { width: 768, height: 1024 }, hasTouch: true, isMobile: true });
  // The first few submaps of a slow drive are enough.
  demo = start('demo', '--serve', '--http', '127.0.0.1:0', '--dim', '3', '--robots', '1', '--rate', '4');
  await page.goto(await demo.said(/Watch at (\S+)\n/));
});
after(cleanUp);

test('the cloud is coloured by height or by robot', async () => {
  await shows(page, '#summary', '1 robot in one map');
  await until(async () => (await pixelsOf(page, '#stage', LOWEST))[0] > 1000);
  await page.tap('#colourings [value=robot]');
  const floorOfBlueRobot = [0, 46, 71];
  await until(async () => {
    const [byHeight, byRobot] = await pixelsOf(page, '#stage', LOWEST, floorOfBlueRobot);
    return byHeight < 100 && byRobot > 1000;
  });
});

test('the 2D view shows the slice', async () => {
  await page.tap('#views [value=flat]');
  await shows(page, '#scale', / m$/);
  await until(async () => (await pixelsOf(page, '#stage', WALL))[0] > 300);
});

test('a browser without WebGL is told so', async () => {
  const plain = await newPage();
  await plain.addInitScript(() => {
    const { getContext } = HTMLCanvasElement.prototype;
    HTMLCanvasElement.prototype.getContext = function (kind) {
      return kind === '2d' ? getContext.call(this, kind) : null;
    };
  });
  await plain.goto(page.url());
  await shows(plain, '#map-fault', 'no WebGL');
  await plain.close();
});

test('dragging orbits, and leaves the fitted view', async () => {
  // From here on, only the drag can change the picture.
  await demo.stop();
  await shows(page, '#link', 'Reconnecting');
  await page.tap('#views [value=orbit]');
  await page.waitForSelector('#stage.orbit');
  const marks = () => page.evaluate(() => document.querySelector('#map').toDataURL());
  const earlier = await marks();
  await page.dragAndDrop('#map', '#map', { sourcePosition: { x: 400, y: 200 }, targetPosition: { x: 500, y: 240 } });
  await page.waitForSelector('#fit[aria-pressed=false]');
  assert.notEqual(await marks(), earlier);
});

test('all fits the screen, and buttons fit a finger', async () => {
  const { width, height, smallest } = await page.evaluate(() => ({
    width: document.documentElement.scrollWidth,
    height: document.documentElement.scrollHeight,
    smallest: Math.min(...[...document.querySelectorAll('button')].map((button) => button.offsetHeight || Infinity)),
  }));
  assert.deepEqual([width, height], [768, 1024]);
  assert.ok(smallest >= 44, `${smallest}`);
  assert.deepEqual(page.seen.faults, []);
});
