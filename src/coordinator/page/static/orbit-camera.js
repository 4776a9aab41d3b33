// A perspective view that circles a point, upright in the map's level frame.

/** @import { Box, Camera, Matrix, Point } from './types.js' */
import { apply, clamp, compose, matrixOf, middleOf } from './geometry.js';

const RADIANS_PER_PIXEL = 0.006;
/** The focal length, in heights of the canvas. */
const FOCAL = 1.4;

/** @implements {Camera} */
export class OrbitCamera {
  width = 1;
  height = 1;
  levelFromMap = matrixOf([0, 0, 0, 0, 0, 0, 1]);
  /** In the level frame. */
  target = [0, 0, 0];
  distance = 30;
  yaw = -0.45;
  /** Above the horizon. */
  pitch = 0.8;
  /** The eye's x is to the right, y up and z ahead. @type {Matrix} */
  eyeFromMap = this.levelFromMap;

  get focalPixels() {
    return FOCAL * this.height;
  }

  /** The eye's axes in the level frame. */
  #axes() {
    const [sy, cy, sp, cp] = [Math.sin(this.yaw), Math.cos(this.yaw), Math.sin(this.pitch), Math.cos(this.pitch)];
    return [
      [cy, sy, 0],
      [-sy * sp, cy * sp, cp],
      [-sy * cp, cy * cp, -sp],
    ];
  }

  /** Call it after any change, before projecting. */
  aim() {
    const eyeFromLevel = this.#axes().flatMap((axis, row) => {
      const along = axis.reduce((sum, part, index) => sum + part * this.target[index], 0);
      return [...axis, (row === 2 ? this.distance : 0) - along];
    });
    this.eyeFromMap = compose(eyeFromLevel, this.levelFromMap);
  }

  /** Steps back until all corners show. @param {Box} box */
  fit(box) {
    this.centreOn(middleOf(box));
    this.distance = 0;
    this.aim();
    const needed = [0, 1, 2, 3, 4, 5, 6, 7].map((bits) => {
      const corner = box.min.map((low, axis) => ((bits >> axis) & 1 ? box.max[axis] : low));
      const [x, y, z] = apply(this.eyeFromMap, corner);
      return 2 * this.focalPixels * Math.max(Math.abs(x) / this.width, Math.abs(y) / this.height) - z;
    });
    this.distance = Math.max(5, ...needed);
  }

  /** @param {Point} point */
  centreOn(point) {
    this.target = apply(this.levelFromMap, point);
  }

  /** Turns, or moves over the ground. @param {number} dx @param {number} dy @param {boolean} sideways */
  drag(dx, dy, sideways) {
    if (sideways) {
      const [[cos, sin]] = this.#axes();
      const metres = this.distance / this.focalPixels;
      this.target[0] -= (cos * dx + sin * dy) * metres;
      this.target[1] -= (sin * dx - cos * dy) * metres;
    } else {
      this.yaw -= dx * RADIANS_PER_PIXEL;
      this.pitch = clamp(this.pitch + dy * RADIANS_PER_PIXEL, -0.2, Math.PI / 2);
    }
  }

  /** @param {number} factor */
  zoom(factor) {
    this.distance = clamp(this.distance / factor, 1, 1e5);
  }

  /** @param {Point} point @returns Null behind the eye. */
  project(point) {
    const [x, y, z] = apply(this.eyeFromMap, point);
    const scale = this.focalPixels / z;
    return z > this.distance / 100 ? [this.width / 2 + x * scale, this.height / 2 - y * scale] : null;
  }
}
