// A 3D map's cloud: a sample of each submap's points, fetched once and drawn at the submap's latest pose.

/** @import { Matrix, Point, SiteMap } from './types.js' */
/** @import { OrbitCamera } from './orbit-camera.js' */
/** @import { Look } from './point-renderer.js' */
import { faultOf, getPoints, inTurn, sleep } from './api.js';
import { emblemOf } from './emblems.js';
import { apply, boxAround, compose, matrixOf } from './geometry.js';
import { PointRenderer } from './point-renderer.js';

/** Drawn at once, shared evenly between the submaps. */
const MOST_POINTS = 1_200_000;
/** Kept in memory of each submap, to find the cloud's extent and heights. */
const SAMPLE_POINTS = 64;
/** Submaps that are fetched between two drawings. */
const AT_ONCE = 24;
const RETRY_MS = 2000;
const NO_WEBGL = 'this browser offers no WebGL, which the 3D view needs';
const DIMMED = [70, 78, 92];

/** @typedef {{ key: string, run: string, sequence: number, robot: string, mapFromSubmap: Matrix }} Submap */

export class Cloud {
  /** @type {Map<string, { buffer: WebGLBuffer, points: number, sample: Float32Array }>} */
  #held = new Map();
  #fetching = false;
  /** @type {Submap[]} */
  #submaps = [];
  /** @type {SiteMap | undefined} */
  #map;
  /** @type {PointRenderer | undefined} */
  #renderer;
  /** What the sample says, until the map, the points or the cut change. */
  #survey = /** @type {{ cut: number, corners: Point[], heights: number[] } | undefined} */ (undefined);
  fault = '';

  /** @param {HTMLCanvasElement} canvas @param {() => void} changed */
  constructor(canvas, changed) {
    this.changed = changed;
    const start = () => {
      const gl = canvas.getContext('webgl', { antialias: false });
      [this.#renderer, this.fault] = gl ? [new PointRenderer(gl), ''] : [undefined, NO_WEBGL];
      this.#held.clear();
      changed();
    };
    // Tablets take the context away from a page in the background.
    canvas.addEventListener('webglcontextlost', (event) => event.preventDefault());
    canvas.addEventListener('webglcontextrestored', start);
    start();
  }

  /** Call it before the other methods. @param {SiteMap} map */
  show(map) {
    if (map === this.#map) return;
    [this.#map, this.#survey] = [map, undefined];
    this.#submaps = map.runs.flatMap(({ id, robot, submaps }) =>
      submaps.map(([sequence, pose]) => ({
        key: `${id}/${sequence}`,
        run: id,
        sequence,
        robot,
        mapFromSubmap: matrixOf(pose),
      })),
    );
    const keys = new Set(this.#submaps.map((submap) => submap.key));
    for (const [key, { buffer }] of this.#held) {
      if (!keys.has(key) && this.#held.delete(key)) this.#renderer?.gl.deleteBuffer(buffer);
    }
  }

  /**
   * The cloud's corners, and the heights between which most of it lies.
   * @param {OrbitCamera} camera
   * @param {number} cut
   */
  survey({ levelFromMap }, cut) {
    if (this.#survey?.cut === cut) return this.#survey;
    const [points, heights] = [/** @type {Point[]} */ ([]), /** @type {number[]} */ ([])];
    for (const { key, mapFromSubmap } of this.#submaps) {
      const [sample, levelFromSubmap] = [this.#held.get(key)?.sample ?? [], compose(levelFromMap, mapFromSubmap)];
      for (let at = 0; at < sample.length; at += 3) {
        const height = apply(levelFromSubmap, sample, at)[2];
        if (height - levelFromSubmap[11] > cut) continue;
        points.push(apply(mapFromSubmap, sample, at));
        heights.push(height);
      }
    }
    const [sorted, { min, max }] = [Float32Array.from(heights).sort(), boxAround(points)];
    const [low, high] = [0.02, 0.99].map((share) => sorted.at(share * sorted.length) ?? 0);
    this.#survey = { cut, corners: [min, max], heights: [low, Math.max(high, low + 0.5)] };
    return this.#survey;
  }

  /**
   * Draws what it has, and fetches what it lacks.
   * @param {OrbitCamera} camera
   * @param {Look} look
   * @param {string | null} robot
   */
  draw(camera, look, robot) {
    const share = Math.ceil(MOST_POINTS / Math.max(this.#submaps.length, 30));
    const batches = this.#submaps.flatMap((submap) => {
      const held = this.#held.get(submap.key);
      if (!held) return [];
      return {
        buffer: held.buffer,
        points: Math.min(held.points, share),
        eyeFromBatch: compose(camera.eyeFromMap, submap.mapFromSubmap),
        levelFromBatch: compose(camera.levelFromMap, submap.mapFromSubmap),
        rgb: robot === null || robot === submap.robot ? emblemOf(submap.robot).rgb : DIMMED,
      };
    });
    this.#renderer?.draw(batches, camera, look, this.survey(camera, look.cut).heights);
    if (this.#renderer && !this.#fetching && batches.length < this.#submaps.length) this.#fetch(this.#renderer, share);
  }

  /** @param {PointRenderer} renderer @param {number} most */
  async #fetch(renderer, most) {
    this.#fetching = true;
    const lacking = this.#submaps.filter(({ key }) => !this.#held.has(key)).slice(0, AT_ONCE);
    const results = await Promise.allSettled(
      lacking.map(async ({ key, run, sequence }) => {
        const points = await inTurn(() => getPoints(run, sequence, most));
        const sample = points.slice(0, 3 * SAMPLE_POINTS);
        this.#held.set(key, { buffer: renderer.upload(points), points: points.length / 3, sample });
      }),
    );
    const failure = results.find((result) => result.status === 'rejected');
    if (failure) await sleep(RETRY_MS);
    [this.#survey, this.#fetching, this.fault] = [undefined, false, faultOf(failure?.reason)];
    this.changed();
  }
}
