// The maps that are not on show, each with a small picture and the reason why it is apart.

/** @import { SiteMap } from './types.js' */
import { painter } from './canvas.js';
import { byId, element, keyedList, setText } from './dom.js';
import { FlatCamera } from './flat-camera.js';
import { extentOf } from './flat-view.js';
import { drawPaths } from './marks.js';
import { selectMap, shownMap, state, subscribe } from './state.js';
import { Tiles } from './tiles.js';
import { count, robotsOf, sentence } from './words.js';

/** @param {SiteMap} map */
function makeCard(map) {
  const [canvas, title, reason, camera] = [element('canvas'), element('b'), element('small'), new FlatCamera()];
  const node = element('button', canvas, element('div', title, reason));
  // Of a hundred cards, only the few in sight fetch tiles.
  let inSight = false;
  const repaint = painter(canvas, (context, width, height) => {
    if (!inSight) return;
    [camera.width, camera.height] = [width, height];
    camera.fit(extentOf(map, tiles));
    tiles.draw(context, camera, map);
    drawPaths(context, camera, map, 2);
  });
  /** @type {Tiles} */
  const tiles = new Tiles(map.id, repaint);
  const sight = new IntersectionObserver((entries) => {
    inSight = entries[entries.length - 1].isIntersecting;
    repaint();
  });
  sight.observe(node);
  node.onclick = () => selectMap(map);
  return {
    node,
    show(/** @type {SiteMap} */ latest) {
      map = latest;
      setText(title, robotsOf(map));
      setText(reason, (node.title = sentence(map.apartBecause ?? "the site's map")));
      if (inSight) repaint();
    },
    remove() {
      sight.disconnect();
      tiles.close();
    },
  };
}

export function startTray() {
  const showCards = keyedList(byId('apart-maps'), (map) => map.id, makeCard);
  subscribe(['scene', 'run'], () => {
    const shown = shownMap();
    const others = state.scene?.maps.filter((map) => map !== shown) ?? [];
    byId('apart').hidden = others.length === 0;
    const title = shown?.apartBecause ? count(others.length, 'other map') : `${count(others.length, 'map')} not joined`;
    setText(byId('apart-title'), title);
    showCards(others);
  });
}
