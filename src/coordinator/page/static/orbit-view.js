// The 3D view of the map on show, with its controls.

/** @import { SiteMap } from './types.js' */
import { Cloud } from './cloud.js';
import { byId, choice, setText, typed } from './dom.js';
import { matrixOf } from './geometry.js';
import { OrbitCamera } from './orbit-camera.js';
import { state } from './state.js';

export class OrbitView {
  camera = new OrbitCamera();
  /** Made when first needed, since a 2D site has no use for WebGL. @type {Cloud | undefined} */
  #cloud;
  #colouring = 'height';
  #slider = typed('cut', HTMLInputElement);
  #showColouring = choice('colourings', (value) => {
    this.#colouring = value;
    this.changed();
  });

  /** @param {() => void} changed */
  constructor(changed) {
    this.changed = changed;
    this.#slider.oninput = changed;
  }

  /** @param {CanvasRenderingContext2D} _context @param {SiteMap} map @param {boolean} fit @returns A fault, if any. */
  draw(_context, map, fit) {
    const cloud = (this.#cloud ??= new Cloud(typed('cloud', HTMLCanvasElement), this.changed));
    const cut = this.#slider.value === this.#slider.max ? Infinity : this.#slider.valueAsNumber;
    const byHeight = this.#colouring === 'height';
    this.camera.levelFromMap = matrixOf(map.levelFromMap);
    cloud.show(map);
    const {
      corners: [min, max],
      heights: [lowest, highest],
    } = cloud.survey(this.camera, cut);
    if (fit) this.camera.fit({ min, max });
    this.camera.aim();
    cloud.draw(this.camera, { byHeight, cut }, state.robot);

    this.#showColouring(this.#colouring);
    byId('ramp').hidden = !byHeight;
    setText(byId('lowest'), `${lowest.toFixed(1)} m`);
    setText(byId('highest'), `${highest.toFixed(1)} m`);
    setText(byId('cut-text'), cut === Infinity ? 'All heights' : `Up to ${cut} m above the sensors`);
    return cloud.fault;
  }
}
