// The shapes of the coordinator's answers, and of the scene as the page keeps it. Lengths are metres.

/** @typedef {number[]} Point x, y and z. */
/** @typedef {number[]} Pose x, y, z and a quaternion's x, y, z, w. */
/** @typedef {number[]} Matrix The three rows of a rigid transform, four numbers each. */
/** @typedef {{ min: Point, max: Point }} Box */
/** @typedef {'accepted' | 'recalled' | 'rejected'} Outcome */

/**
 * @typedef {object} Robot
 * @property {string} name
 * @property {boolean} connected
 * @property {number | null} silentSeconds Null if not heard since the coordinator started.
 * @property {string} lastStoredRun
 * @property {number} submaps
 * @property {number} backlogSubmaps
 * @property {number} backlogBytes
 * @property {boolean} spoolFull
 * @property {number} bytesPerSecond
 * @property {number} correctionMetres
 * @property {number} correctionRadians
 */

/**
 * @typedef {object} Said What a robot last said of where it is.
 * @property {string} name
 * @property {'searching' | 'in_map' | 'lost'} state
 * @property {string} reason
 * @property {string} run
 * @property {string} map
 * @property {Pose | null} pose
 * @property {number | null} level
 */

/**
 * @typedef {object} Status
 * @property {{ name: string, role: 'robot' | 'reader' | 'operator' }} caller
 * @property {number} revision
 * @property {boolean} optimised
 * @property {boolean} loading
 * @property {number} storeBytes
 * @property {number} storedBytesLastDay
 * @property {number | null} decisionsInForce Null for anyone but an operator.
 * @property {string[]} notes
 * @property {Robot[]} robots
 */

/**
 * @typedef {object} Run
 * @property {string} id
 * @property {string} robot
 * @property {number} ordinal
 * @property {Point[]} path
 * @property {number[]} breaks The places of the path to which no line leads.
 * @property {number} scans
 * @property {Pose | null} pose
 * @property {[number, Pose][]} submaps Sequence number and mapFromSubmap.
 */

/**
 * @typedef {object} SiteMap
 * @property {string} id
 * @property {string | null} apartBecause
 * @property {Pose} levelFromMap
 * @property {number[]} levels The sensors' height on each storey, in the level frame. Empty unless there are several.
 * @property {number} pin The number of the decision that has set its frame, or 0.
 * @property {number[]} margins Of its joins, in nats.
 * @property {Pose[]} rivals Where it might lie in the site's map.
 * @property {Run[]} runs
 */

/**
 * @typedef {object} Decision
 * @property {number} number
 * @property {string} description
 * @property {string} author
 * @property {number} unixSeconds
 * @property {boolean} undone
 * @property {string} effect
 * @property {boolean} pending The maps do not show it, or its undoing, yet.
 */

/** @typedef {{ map: string, pin: number }} Frame Coordinates hold only within one. */
/** @typedef {Box & { kind: 'came' | 'went' }} Change */
/** @typedef {{ id: string, outcome: Outcome, reason?: string }} Verdict */

/**
 * @typedef {object} SentScene
 * @property {number} revision
 * @property {2 | 3} dimension
 * @property {SiteMap[]} maps The site's first.
 * @property {(Verdict & { ends: [number, number, Point][] })[]} loops
 */

/** @typedef {{ map: SiteMap, run: Run }} PlacedRun */
/** @typedef {PlacedRun & { sequence: number, place: Point }} End */
/** @typedef {Verdict & { ends: End[] }} Loop */
/** @typedef {Omit<SentScene, 'loops'> & { loops: Loop[], latest: Map<string, PlacedRun> }} Scene */

/**
 * @typedef {object} LoopDetail
 * @property {'descriptor' | 'nearness' | 'agent' | 'operator'} origin
 * @property {Record<'similarity' | 'inliers' | 'overlap' | 'fitness' | 'conflict', number | null>} scores
 * @property {{ metres: number, radians: number } | null} misfit Against the map, if both ends are in one.
 * @property {Pose[]} levelFromSubmaps
 * @property {{ number: number, author: string, accepted: boolean } | null} decision
 */

/** @typedef {{ origin: number[], resolution: number, size: number[], spans: number[] }} Cells */

/**
 * @typedef {object} Camera Screen positions are CSS pixels from the canvas's top left.
 * @property {(box: Box) => void} fit
 * @property {(point: Point) => void} centreOn
 * @property {(dx: number, dy: number, sideways: boolean) => void} drag
 * @property {(factor: number, x: number, y: number) => void} zoom
 * @property {(point: Point) => number[] | null} project
 */

export {};
