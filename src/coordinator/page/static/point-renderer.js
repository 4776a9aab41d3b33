// Draws batches of points with WebGL.

/** @import { Matrix } from './types.js' */
/** @import { OrbitCamera } from './orbit-camera.js' */
import { pixelRatio, resize } from './canvas.js';

/** The ramp is viridis less its darkest fifth, as in the legend. */
const VERTEX = `
  attribute vec3 point;
  uniform vec4 eyeFromBatch[3], heightRow;
  uniform vec2 focal, depths, heights;
  uniform vec3 colour;
  uniform float cut, byHeight, size;
  varying vec3 shade;
  vec3 ramp(float t) {
    vec3 c = mix(vec3(.255, .267, .529), vec3(.165, .471, .557), clamp(t, 0., 1.));
    c = mix(c, vec3(.133, .659, .518), clamp(t - 1., 0., 1.));
    c = mix(c, vec3(.478, .820, .318), clamp(t - 2., 0., 1.));
    return mix(c, vec3(.992, .906, .145), clamp(t - 3., 0., 1.));
  }
  void main() {
    vec4 p = vec4(point, 1.);
    vec3 eye = vec3(dot(eyeFromBatch[0], p), dot(eyeFromBatch[1], p), dot(eyeFromBatch[2], p));
    float height = dot(heightRow, p), share = clamp((height - heights.x) / (heights.y - heights.x), 0., 1.);
    float depth = (eye.z * (depths.y + depths.x) - 2. * depths.x * depths.y) / (depths.y - depths.x);
    gl_Position = height - heightRow.w > cut ? vec4(2., 2., 2., 1.) : vec4(eye.xy * focal, depth, eye.z);
    gl_PointSize = clamp(size / eye.z, 1., 6.);
    shade = mix(colour * (.4 + .95 * share), ramp(4. * share), byHeight);
  }`;
const FRAGMENT = `
  precision mediump float;
  varying vec3 shade;
  void main() { gl_FragColor = vec4(shade, 1.); }`;
const POINT_METRES = 0.09;

/**
 * @typedef {object} Batch
 * @property {WebGLBuffer} buffer
 * @property {number} points
 * @property {Matrix} eyeFromBatch
 * @property {Matrix} levelFromBatch
 * @property {number[]} rgb
 */
/**
 * @typedef {{ byHeight: boolean, cut: number }} Look Only points up to `cut` metres above a batch's origin show.
 */

export class PointRenderer {
  /** @param {WebGLRenderingContext} gl */
  constructor(gl) {
    this.gl = gl;
    const program = gl.createProgram();
    for (const [kind, source] of /** @type {const} */ ([
      [gl.VERTEX_SHADER, VERTEX],
      [gl.FRAGMENT_SHADER, FRAGMENT],
    ])) {
      const shader = gl.createShader(kind);
      if (!shader) continue;
      gl.shaderSource(shader, source);
      gl.compileShader(shader);
      gl.attachShader(program, shader);
    }
    gl.bindAttribLocation(program, 0, 'point');
    gl.linkProgram(program);
    gl.useProgram(program);
    gl.enableVertexAttribArray(0);
    gl.enable(gl.DEPTH_TEST);
    const names = ['eyeFromBatch', 'heightRow', 'focal', 'depths', 'heights', 'colour', 'cut', 'byHeight', 'size'];
    this.uniforms = Object.fromEntries(names.map((name) => [name, gl.getUniformLocation(program, name)]));
  }

  /** @param {Float32Array} points */
  upload(points) {
    const { gl } = this;
    const buffer = gl.createBuffer();
    gl.bindBuffer(gl.ARRAY_BUFFER, buffer);
    gl.bufferData(gl.ARRAY_BUFFER, points, gl.STATIC_DRAW);
    return buffer;
  }

  /**
   * @param {Batch[]} batches
   * @param {OrbitCamera} camera
   * @param {Look} look
   * @param {number[]} heights The ramp's ends.
   */
  draw(batches, { width, height, focalPixels, distance }, look, heights) {
    const { gl, uniforms } = this;
    resize(/** @type {HTMLCanvasElement} */ (gl.canvas), width, height);
    gl.viewport(0, 0, gl.drawingBufferWidth, gl.drawingBufferHeight);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    gl.uniform2f(uniforms.focal, (2 * focalPixels) / width, (2 * focalPixels) / height);
    gl.uniform2f(uniforms.depths, distance / 100, 10 * distance + 2000);
    gl.uniform2fv(uniforms.heights, heights);
    gl.uniform1f(uniforms.cut, Math.min(look.cut, 1e9));
    gl.uniform1f(uniforms.byHeight, Number(look.byHeight));
    gl.uniform1f(uniforms.size, POINT_METRES * focalPixels * pixelRatio());
    for (const batch of batches) {
      gl.uniform4fv(uniforms.eyeFromBatch, batch.eyeFromBatch);
      gl.uniform4fv(uniforms.heightRow, batch.levelFromBatch.slice(8));
      gl.uniform3fv(
        uniforms.colour,
        batch.rgb.map((part) => part / 255),
      );
      gl.bindBuffer(gl.ARRAY_BUFFER, batch.buffer);
      gl.vertexAttribPointer(0, 3, gl.FLOAT, false, 0, 0);
      gl.drawArrays(gl.POINTS, 0, batch.points);
    }
  }
}
