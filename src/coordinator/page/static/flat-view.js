// The 2D view of the map on show, with its scale bar.

/** @import { SiteMap } from './types.js' */
import { byId, setText } from './dom.js';
import { FlatCamera } from './flat-camera.js';
import { boxAround } from './geometry.js';
import { levelOf } from './levels.js';
import { Tiles } from './tiles.js';

/** All of a map that is known so far. @param {SiteMap} map @param {Tiles} tiles */
export function extentOf(map, tiles) {
  const places = map.runs.flatMap((run) => (run.path.length > 0 ? run.path : run.submaps.map(([, pose]) => pose)));
  return boxAround([...places, ...tiles.corners()]);
}

export class FlatView {
  camera = new FlatCamera();
  /** @type {Tiles | undefined} */
  #tiles;

  /** @param {() => void} changed */
  constructor(changed) {
    this.changed = changed;
  }

  /** @param {CanvasRenderingContext2D} context @param {SiteMap} map @param {boolean} fit @returns A fault, if any. */
  draw(context, map, fit) {
    if (this.#tiles?.id !== map.id || this.#tiles.level !== levelOf(map)) {
      this.#tiles?.close();
      this.#tiles = new Tiles(map.id, this.changed, levelOf(map));
    }
    if (fit) this.camera.fit(extentOf(map, this.#tiles));
    this.#tiles.draw(context, this.camera, map);
    const { text, pixels } = this.camera.scaleBar();
    setText(byId('scale-text'), text);
    byId('scale-bar').style.width = `${pixels}px`;
    return this.#tiles.fault;
  }
}
