// One map's tiles: fetches those in view that have changed, and draws them.

/** @import { Box, Cells, Point, SiteMap } from './types.js' */
/** @import { FlatCamera } from './flat-camera.js' */
import { call, faultOf, getJson, inTurn, sleep } from './api.js';
import { pixelRatio } from './canvas.js';
import { clamp, middleOf } from './geometry.js';
import { imageOf } from './tile-image.js';

const AT_ONCE = 2;
const LONGEST_REST_MS = 5000;
const RETRY_MS = 2000;

/**
 * @typedef {object} Tile
 * @property {number} x
 * @property {number} y
 * @property {string} listed The fingerprint in the latest list.
 * @property {string} [held] The fingerprint of `cells`.
 * @property {boolean} [asked] Since the latest list.
 * @property {string} [tag]
 * @property {Cells | null} [cells]
 * @property {ReturnType<typeof imageOf>} [image]
 */

export class Tiles {
  /** @type {Map<string, Tile>} */
  #tiles = new Map();
  /** Of a tile, in metres. */
  #side = 1;
  /** @type {SiteMap | undefined} */
  #wanted;
  /** @type {SiteMap | undefined} */
  #listed;
  /** @type {Box} */
  #view = { min: [0, 0, 0], max: [0, 0, 0] };
  #fetching = false;
  fault = '';

  /** @param {string} id The map's. @param {() => void} changed @param {number | null} [level] */
  constructor(id, changed, level = null) {
    this.id = id;
    this.level = level;
    this.query = level === null ? '' : `?level=${level}`;
    this.changed = changed;
  }

  /** The corners of what is known. @returns {Point[]} */
  corners() {
    return [...this.#tiles.values()].flatMap(({ cells }) => {
      if (!cells) return [];
      const {
        origin: [x, y],
        size: [columns, rows],
        resolution,
      } = cells;
      return [
        [x, y, 0],
        [x + columns * resolution, y + rows * resolution, 0],
      ];
    });
  }

  /**
   * Draws what it has, and fetches what it lacks.
   * @param {CanvasRenderingContext2D} context @param {FlatCamera} camera @param {SiteMap} map
   */
  draw(context, camera, map) {
    [this.#wanted, this.#view] = [map, camera.inView()];
    const ratio = pixelRatio();
    // Whole pixels, or seams would show between the tiles.
    const snapped = (/** @type {Point} */ point) => camera.project(point).map((at) => Math.round(at * ratio) / ratio);
    for (const tile of this.#tiles.values()) {
      if (!tile.cells || !this.#inView(tile)) {
        tile.image = undefined;
        continue;
      }
      const cellPixels = tile.cells.resolution * camera.scale * ratio;
      const shrink = clamp(2 ** Math.round(-Math.log2(cellPixels)), 1, 64);
      if (tile.image?.shrink !== shrink) tile.image = imageOf(tile.cells, shrink);
      const [[left, bottom], [right, top]] = [snapped(tile.image.min), snapped(tile.image.max)];
      context.imageSmoothingEnabled = cellPixels < 3;
      context.drawImage(tile.image.canvas, left, top, right - left, bottom - top);
    }
    if (!this.#fetching && (map !== this.#listed || this.#next())) this.#fetch();
  }

  /** Stops fetching. */
  close() {
    this.#wanted = undefined;
  }

  /** @param {Tile} tile */
  #inView({ x, y }) {
    const [{ min, max }, side] = [this.#view, this.#side];
    // One tile's margin lets a fitted view find the rest of its map.
    return x * side < max[0] + side && (x + 2) * side > min[0] && y * side < max[1] + side && (y + 2) * side > min[1];
  }

  /** The outdated tile that is nearest to the middle of the view. */
  #next() {
    const [x, y] = middleOf(this.#view).map((metres) => metres / this.#side - 0.5);
    let [nearest, least] = [/** @type {Tile | undefined} */ (undefined), Infinity];
    for (const tile of this.#wanted ? this.#tiles.values() : []) {
      if (tile.asked || tile.held === tile.listed || !this.#inView(tile)) continue;
      const distance = Math.hypot(tile.x - x, tile.y - y);
      if (distance < least) [nearest, least] = [tile, distance];
    }
    return nearest;
  }

  async #fetch() {
    this.#fetching = true;
    const started = performance.now();
    try {
      if (this.#wanted !== this.#listed) await this.#list();
      const work = async () => {
        for (let tile = this.#next(); tile; tile = this.#next()) await this.#load(tile);
      };
      await Promise.all(Array.from({ length: AT_ONCE }, work));
      this.fault = '';
      // While the map keeps changing, the coordinator gets as long for merging as it spent on drawing.
      if (this.#wanted !== this.#listed) await sleep(Math.min(performance.now() - started, LONGEST_REST_MS));
    } catch (error) {
      [this.fault, this.#listed] = [faultOf(error), undefined];
      await sleep(RETRY_MS);
    }
    this.#fetching = false;
    this.changed();
  }

  async #list() {
    const [map, before] = [this.#wanted, this.#tiles];
    /** @type {{ side: number, tiles: [number, number, string][] }} */
    const { side, tiles } = await inTurn(() => getJson(`maps/${this.id}/tiles${this.query}`));
    [this.#listed, this.#side, this.#tiles] = [map, side, new Map()];
    for (const [x, y, listed] of tiles) {
      this.#tiles.set(`${x}/${y}`, { ...before.get(`${x}/${y}`), x, y, listed, asked: false });
    }
  }

  /** @param {Tile} tile */
  #load(tile) {
    tile.asked = true;
    return inTurn(async () => {
      const headers = tile.tag ? { 'if-none-match': tile.tag } : undefined;
      const response = await call(`maps/${this.id}/tiles/${tile.x}/${tile.y}${this.query}`, { headers });
      if (response.ok) {
        [tile.cells, tile.image] = [await response.json(), undefined];
        this.changed();
      }
      tile.held = response.headers.get('x-fingerprint') ?? undefined;
      tile.tag = response.headers.get('etag') ?? undefined;
    });
  }
}
