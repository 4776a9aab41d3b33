// Which map is on show. This needs no browser.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { selectMap, shownMap, update } from '../../src/coordinator/page/static/state.js';

const mapOf = (id, apartBecause, ...runs) => ({ id, apartBecause, runs: runs.map((id) => ({ id })) });

test('each map can be shown, whatever its id and though its run lies in another too', () => {
  const maps = [mapOf('a', null, 'b'), mapOf('not a', 'separated', 'a'), mapOf('rest of b', 'cut', 'b')];
  update({ scene: { maps } });
  for (const map of maps.toReversed()) {
    selectMap(map);
    assert.equal(shownMap(), map);
  }
});

test('a map stays on show when it joins another', () => {
  const [site, first, second] = [mapOf('a', null, 'a'), mapOf('b', 'apart', 'b'), mapOf('c', 'apart', 'c')];
  update({ scene: { maps: [site, first, second] } });
  selectMap(second);
  const both = mapOf('b', 'apart', 'b', 'c');
  update({ scene: { maps: [site, both] } });
  assert.equal(shownMap(), both);
});
