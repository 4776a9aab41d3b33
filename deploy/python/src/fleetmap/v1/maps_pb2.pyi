from fleetmap.v1 import common_pb2 as _common_pb2
from fleetmap.v1 import robot_pb2 as _robot_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Product(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    PRODUCT_UNSPECIFIED: _ClassVar[Product]
    PRODUCT_SLICE: _ClassVar[Product]
    PRODUCT_OCCUPANCY: _ClassVar[Product]
    PRODUCT_TSDF: _ClassVar[Product]
    PRODUCT_CLOUD: _ClassVar[Product]
    PRODUCT_MESH: _ClassVar[Product]
    PRODUCT_STRUCTURE: _ClassVar[Product]
    PRODUCT_CHANGES: _ClassVar[Product]
PRODUCT_UNSPECIFIED: Product
PRODUCT_SLICE: Product
PRODUCT_OCCUPANCY: Product
PRODUCT_TSDF: Product
PRODUCT_CLOUD: Product
PRODUCT_MESH: Product
PRODUCT_STRUCTURE: Product
PRODUCT_CHANGES: Product

class GetStatusRequest(_message.Message):
    __slots__ = ("wait_optimised", "hold")
    WAIT_OPTIMISED_FIELD_NUMBER: _ClassVar[int]
    HOLD_FIELD_NUMBER: _ClassVar[int]
    wait_optimised: bool
    hold: bool
    def __init__(self, wait_optimised: bool = ..., hold: bool = ...) -> None: ...

class SiteStatus(_message.Message):
    __slots__ = ("revision", "dimension", "optimised", "loading", "maps", "robots", "accepted_loops", "recalled_loops", "rejected_loops", "store_bytes", "notes", "stored_bytes_last_day", "frozen", "site", "protocol")
    REVISION_FIELD_NUMBER: _ClassVar[int]
    DIMENSION_FIELD_NUMBER: _ClassVar[int]
    OPTIMISED_FIELD_NUMBER: _ClassVar[int]
    LOADING_FIELD_NUMBER: _ClassVar[int]
    MAPS_FIELD_NUMBER: _ClassVar[int]
    ROBOTS_FIELD_NUMBER: _ClassVar[int]
    ACCEPTED_LOOPS_FIELD_NUMBER: _ClassVar[int]
    RECALLED_LOOPS_FIELD_NUMBER: _ClassVar[int]
    REJECTED_LOOPS_FIELD_NUMBER: _ClassVar[int]
    STORE_BYTES_FIELD_NUMBER: _ClassVar[int]
    NOTES_FIELD_NUMBER: _ClassVar[int]
    STORED_BYTES_LAST_DAY_FIELD_NUMBER: _ClassVar[int]
    FROZEN_FIELD_NUMBER: _ClassVar[int]
    SITE_FIELD_NUMBER: _ClassVar[int]
    PROTOCOL_FIELD_NUMBER: _ClassVar[int]
    revision: int
    dimension: _common_pb2.Dimension
    optimised: bool
    loading: bool
    maps: _containers.RepeatedCompositeFieldContainer[MapStatus]
    robots: _containers.RepeatedCompositeFieldContainer[RobotStatus]
    accepted_loops: int
    recalled_loops: int
    rejected_loops: int
    store_bytes: int
    notes: _containers.RepeatedScalarFieldContainer[str]
    stored_bytes_last_day: int
    frozen: bool
    site: _common_pb2.SiteFrame
    protocol: int
    def __init__(self, revision: _Optional[int] = ..., dimension: _Optional[_Union[_common_pb2.Dimension, str]] = ..., optimised: bool = ..., loading: bool = ..., maps: _Optional[_Iterable[_Union[MapStatus, _Mapping]]] = ..., robots: _Optional[_Iterable[_Union[RobotStatus, _Mapping]]] = ..., accepted_loops: _Optional[int] = ..., recalled_loops: _Optional[int] = ..., rejected_loops: _Optional[int] = ..., store_bytes: _Optional[int] = ..., notes: _Optional[_Iterable[str]] = ..., stored_bytes_last_day: _Optional[int] = ..., frozen: bool = ..., site: _Optional[_Union[_common_pb2.SiteFrame, _Mapping]] = ..., protocol: _Optional[int] = ...) -> None: ...

class MapStatus(_message.Message):
    __slots__ = ("id", "runs", "apart_because", "joins", "rivals", "levels", "pinned", "earth_from_map", "used_fixes", "rejected_fixes")
    ID_FIELD_NUMBER: _ClassVar[int]
    RUNS_FIELD_NUMBER: _ClassVar[int]
    APART_BECAUSE_FIELD_NUMBER: _ClassVar[int]
    JOINS_FIELD_NUMBER: _ClassVar[int]
    RIVALS_FIELD_NUMBER: _ClassVar[int]
    LEVELS_FIELD_NUMBER: _ClassVar[int]
    PINNED_FIELD_NUMBER: _ClassVar[int]
    EARTH_FROM_MAP_FIELD_NUMBER: _ClassVar[int]
    USED_FIXES_FIELD_NUMBER: _ClassVar[int]
    REJECTED_FIXES_FIELD_NUMBER: _ClassVar[int]
    id: int
    runs: _containers.RepeatedCompositeFieldContainer[RunStatus]
    apart_because: str
    joins: _containers.RepeatedCompositeFieldContainer[Join]
    rivals: _containers.RepeatedCompositeFieldContainer[Rival]
    levels: _common_pb2.Levels
    pinned: bool
    earth_from_map: _common_pb2.Pose
    used_fixes: int
    rejected_fixes: int
    def __init__(self, id: _Optional[int] = ..., runs: _Optional[_Iterable[_Union[RunStatus, _Mapping]]] = ..., apart_because: _Optional[str] = ..., joins: _Optional[_Iterable[_Union[Join, _Mapping]]] = ..., rivals: _Optional[_Iterable[_Union[Rival, _Mapping]]] = ..., levels: _Optional[_Union[_common_pb2.Levels, _Mapping]] = ..., pinned: bool = ..., earth_from_map: _Optional[_Union[_common_pb2.Pose, _Mapping]] = ..., used_fixes: _Optional[int] = ..., rejected_fixes: _Optional[int] = ...) -> None: ...

class Join(_message.Message):
    __slots__ = ("loop", "a", "b", "margin")
    LOOP_FIELD_NUMBER: _ClassVar[int]
    A_FIELD_NUMBER: _ClassVar[int]
    B_FIELD_NUMBER: _ClassVar[int]
    MARGIN_FIELD_NUMBER: _ClassVar[int]
    loop: int
    a: _common_pb2.SubmapId
    b: _common_pb2.SubmapId
    margin: float
    def __init__(self, loop: _Optional[int] = ..., a: _Optional[_Union[_common_pb2.SubmapId, _Mapping]] = ..., b: _Optional[_Union[_common_pb2.SubmapId, _Mapping]] = ..., margin: _Optional[float] = ...) -> None: ...

class Rival(_message.Message):
    __slots__ = ("largest_from_map", "evidence")
    LARGEST_FROM_MAP_FIELD_NUMBER: _ClassVar[int]
    EVIDENCE_FIELD_NUMBER: _ClassVar[int]
    largest_from_map: _common_pb2.Pose
    evidence: float
    def __init__(self, largest_from_map: _Optional[_Union[_common_pb2.Pose, _Mapping]] = ..., evidence: _Optional[float] = ...) -> None: ...

class RunStatus(_message.Message):
    __slots__ = ("id", "robot", "ordinal", "submaps", "scans", "map_from_odom", "map_from_sensor", "counts")
    ID_FIELD_NUMBER: _ClassVar[int]
    ROBOT_FIELD_NUMBER: _ClassVar[int]
    ORDINAL_FIELD_NUMBER: _ClassVar[int]
    SUBMAPS_FIELD_NUMBER: _ClassVar[int]
    SCANS_FIELD_NUMBER: _ClassVar[int]
    MAP_FROM_ODOM_FIELD_NUMBER: _ClassVar[int]
    MAP_FROM_SENSOR_FIELD_NUMBER: _ClassVar[int]
    COUNTS_FIELD_NUMBER: _ClassVar[int]
    id: int
    robot: str
    ordinal: int
    submaps: int
    scans: int
    map_from_odom: _common_pb2.Pose
    map_from_sensor: _common_pb2.Pose
    counts: _common_pb2.InputCounts
    def __init__(self, id: _Optional[int] = ..., robot: _Optional[str] = ..., ordinal: _Optional[int] = ..., submaps: _Optional[int] = ..., scans: _Optional[int] = ..., map_from_odom: _Optional[_Union[_common_pb2.Pose, _Mapping]] = ..., map_from_sensor: _Optional[_Union[_common_pb2.Pose, _Mapping]] = ..., counts: _Optional[_Union[_common_pb2.InputCounts, _Mapping]] = ...) -> None: ...

class RobotStatus(_message.Message):
    __slots__ = ("name", "connected", "silent_seconds", "submaps", "backlog_submaps", "backlog_bytes", "spool_full", "bytes_per_second", "correction_metres", "correction_radians", "run", "pose", "last_stored_run")
    NAME_FIELD_NUMBER: _ClassVar[int]
    CONNECTED_FIELD_NUMBER: _ClassVar[int]
    SILENT_SECONDS_FIELD_NUMBER: _ClassVar[int]
    SUBMAPS_FIELD_NUMBER: _ClassVar[int]
    BACKLOG_SUBMAPS_FIELD_NUMBER: _ClassVar[int]
    BACKLOG_BYTES_FIELD_NUMBER: _ClassVar[int]
    SPOOL_FULL_FIELD_NUMBER: _ClassVar[int]
    BYTES_PER_SECOND_FIELD_NUMBER: _ClassVar[int]
    CORRECTION_METRES_FIELD_NUMBER: _ClassVar[int]
    CORRECTION_RADIANS_FIELD_NUMBER: _ClassVar[int]
    RUN_FIELD_NUMBER: _ClassVar[int]
    POSE_FIELD_NUMBER: _ClassVar[int]
    LAST_STORED_RUN_FIELD_NUMBER: _ClassVar[int]
    name: str
    connected: bool
    silent_seconds: float
    submaps: int
    backlog_submaps: int
    backlog_bytes: int
    spool_full: bool
    bytes_per_second: float
    correction_metres: float
    correction_radians: float
    run: int
    pose: _robot_pb2.CorrectedPose
    last_stored_run: int
    def __init__(self, name: _Optional[str] = ..., connected: bool = ..., silent_seconds: _Optional[float] = ..., submaps: _Optional[int] = ..., backlog_submaps: _Optional[int] = ..., backlog_bytes: _Optional[int] = ..., spool_full: bool = ..., bytes_per_second: _Optional[float] = ..., correction_metres: _Optional[float] = ..., correction_radians: _Optional[float] = ..., run: _Optional[int] = ..., pose: _Optional[_Union[_robot_pb2.CorrectedPose, _Mapping]] = ..., last_stored_run: _Optional[int] = ...) -> None: ...

class GetReportRequest(_message.Message):
    __slots__ = ("revision",)
    REVISION_FIELD_NUMBER: _ClassVar[int]
    revision: int
    def __init__(self, revision: _Optional[int] = ...) -> None: ...

class Report(_message.Message):
    __slots__ = ("json",)
    JSON_FIELD_NUMBER: _ClassVar[int]
    json: str
    def __init__(self, json: _Optional[str] = ...) -> None: ...

class GetTrajectoryRequest(_message.Message):
    __slots__ = ("revision", "run", "map")
    REVISION_FIELD_NUMBER: _ClassVar[int]
    RUN_FIELD_NUMBER: _ClassVar[int]
    MAP_FIELD_NUMBER: _ClassVar[int]
    revision: int
    run: int
    map: int
    def __init__(self, revision: _Optional[int] = ..., run: _Optional[int] = ..., map: _Optional[int] = ...) -> None: ...

class TrajectoryPart(_message.Message):
    __slots__ = ("revision", "map", "stamps_ns", "map_from_sensor", "warp")
    REVISION_FIELD_NUMBER: _ClassVar[int]
    MAP_FIELD_NUMBER: _ClassVar[int]
    STAMPS_NS_FIELD_NUMBER: _ClassVar[int]
    MAP_FROM_SENSOR_FIELD_NUMBER: _ClassVar[int]
    WARP_FIELD_NUMBER: _ClassVar[int]
    revision: int
    map: int
    stamps_ns: _containers.RepeatedScalarFieldContainer[int]
    map_from_sensor: _containers.RepeatedCompositeFieldContainer[_common_pb2.Pose]
    warp: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, revision: _Optional[int] = ..., map: _Optional[int] = ..., stamps_ns: _Optional[_Iterable[int]] = ..., map_from_sensor: _Optional[_Iterable[_Union[_common_pb2.Pose, _Mapping]]] = ..., warp: _Optional[_Iterable[float]] = ...) -> None: ...

class ListLoopsRequest(_message.Message):
    __slots__ = ("revision",)
    REVISION_FIELD_NUMBER: _ClassVar[int]
    revision: int
    def __init__(self, revision: _Optional[int] = ...) -> None: ...

class Loop(_message.Message):
    __slots__ = ("id", "a", "b", "a_from_b", "outcome", "reason", "explanation", "origin", "a_in_map", "b_in_map", "similarity", "inliers", "overlap", "fitness", "conflict")
    class Outcome(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        OUTCOME_UNSPECIFIED: _ClassVar[Loop.Outcome]
        OUTCOME_ACCEPTED: _ClassVar[Loop.Outcome]
        OUTCOME_RECALLED: _ClassVar[Loop.Outcome]
        OUTCOME_REJECTED: _ClassVar[Loop.Outcome]
    OUTCOME_UNSPECIFIED: Loop.Outcome
    OUTCOME_ACCEPTED: Loop.Outcome
    OUTCOME_RECALLED: Loop.Outcome
    OUTCOME_REJECTED: Loop.Outcome
    ID_FIELD_NUMBER: _ClassVar[int]
    A_FIELD_NUMBER: _ClassVar[int]
    B_FIELD_NUMBER: _ClassVar[int]
    A_FROM_B_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    EXPLANATION_FIELD_NUMBER: _ClassVar[int]
    ORIGIN_FIELD_NUMBER: _ClassVar[int]
    A_IN_MAP_FIELD_NUMBER: _ClassVar[int]
    B_IN_MAP_FIELD_NUMBER: _ClassVar[int]
    SIMILARITY_FIELD_NUMBER: _ClassVar[int]
    INLIERS_FIELD_NUMBER: _ClassVar[int]
    OVERLAP_FIELD_NUMBER: _ClassVar[int]
    FITNESS_FIELD_NUMBER: _ClassVar[int]
    CONFLICT_FIELD_NUMBER: _ClassVar[int]
    id: int
    a: _common_pb2.SubmapId
    b: _common_pb2.SubmapId
    a_from_b: _common_pb2.Pose
    outcome: Loop.Outcome
    reason: str
    explanation: str
    origin: str
    a_in_map: _common_pb2.Vector
    b_in_map: _common_pb2.Vector
    similarity: float
    inliers: int
    overlap: float
    fitness: float
    conflict: float
    def __init__(self, id: _Optional[int] = ..., a: _Optional[_Union[_common_pb2.SubmapId, _Mapping]] = ..., b: _Optional[_Union[_common_pb2.SubmapId, _Mapping]] = ..., a_from_b: _Optional[_Union[_common_pb2.Pose, _Mapping]] = ..., outcome: _Optional[_Union[Loop.Outcome, str]] = ..., reason: _Optional[str] = ..., explanation: _Optional[str] = ..., origin: _Optional[str] = ..., a_in_map: _Optional[_Union[_common_pb2.Vector, _Mapping]] = ..., b_in_map: _Optional[_Union[_common_pb2.Vector, _Mapping]] = ..., similarity: _Optional[float] = ..., inliers: _Optional[int] = ..., overlap: _Optional[float] = ..., fitness: _Optional[float] = ..., conflict: _Optional[float] = ...) -> None: ...

class GetGraphRequest(_message.Message):
    __slots__ = ("revision", "map")
    REVISION_FIELD_NUMBER: _ClassVar[int]
    MAP_FIELD_NUMBER: _ClassVar[int]
    revision: int
    map: int
    def __init__(self, revision: _Optional[int] = ..., map: _Optional[int] = ...) -> None: ...

class GraphPart(_message.Message):
    __slots__ = ("vertices", "edges")
    class Vertex(_message.Message):
        __slots__ = ("key", "submap", "map_from_submap")
        KEY_FIELD_NUMBER: _ClassVar[int]
        SUBMAP_FIELD_NUMBER: _ClassVar[int]
        MAP_FROM_SUBMAP_FIELD_NUMBER: _ClassVar[int]
        key: int
        submap: _common_pb2.SubmapId
        map_from_submap: _common_pb2.Pose
        def __init__(self, key: _Optional[int] = ..., submap: _Optional[_Union[_common_pb2.SubmapId, _Mapping]] = ..., map_from_submap: _Optional[_Union[_common_pb2.Pose, _Mapping]] = ...) -> None: ...
    class Edge(_message.Message):
        __slots__ = ("a", "b", "a_from_b", "information")
        A_FIELD_NUMBER: _ClassVar[int]
        B_FIELD_NUMBER: _ClassVar[int]
        A_FROM_B_FIELD_NUMBER: _ClassVar[int]
        INFORMATION_FIELD_NUMBER: _ClassVar[int]
        a: int
        b: int
        a_from_b: _common_pb2.Pose
        information: _containers.RepeatedScalarFieldContainer[float]
        def __init__(self, a: _Optional[int] = ..., b: _Optional[int] = ..., a_from_b: _Optional[_Union[_common_pb2.Pose, _Mapping]] = ..., information: _Optional[_Iterable[float]] = ...) -> None: ...
    VERTICES_FIELD_NUMBER: _ClassVar[int]
    EDGES_FIELD_NUMBER: _ClassVar[int]
    vertices: _containers.RepeatedCompositeFieldContainer[GraphPart.Vertex]
    edges: _containers.RepeatedCompositeFieldContainer[GraphPart.Edge]
    def __init__(self, vertices: _Optional[_Iterable[_Union[GraphPart.Vertex, _Mapping]]] = ..., edges: _Optional[_Iterable[_Union[GraphPart.Edge, _Mapping]]] = ...) -> None: ...

class Region(_message.Message):
    __slots__ = ("min", "max")
    MIN_FIELD_NUMBER: _ClassVar[int]
    MAX_FIELD_NUMBER: _ClassVar[int]
    min: _common_pb2.Vector
    max: _common_pb2.Vector
    def __init__(self, min: _Optional[_Union[_common_pb2.Vector, _Mapping]] = ..., max: _Optional[_Union[_common_pb2.Vector, _Mapping]] = ...) -> None: ...

class TilesRequest(_message.Message):
    __slots__ = ("revision", "map", "product", "region", "packed", "level")
    REVISION_FIELD_NUMBER: _ClassVar[int]
    MAP_FIELD_NUMBER: _ClassVar[int]
    PRODUCT_FIELD_NUMBER: _ClassVar[int]
    REGION_FIELD_NUMBER: _ClassVar[int]
    PACKED_FIELD_NUMBER: _ClassVar[int]
    LEVEL_FIELD_NUMBER: _ClassVar[int]
    revision: int
    map: int
    product: Product
    region: Region
    packed: bool
    level: int
    def __init__(self, revision: _Optional[int] = ..., map: _Optional[int] = ..., product: _Optional[_Union[Product, str]] = ..., region: _Optional[_Union[Region, _Mapping]] = ..., packed: bool = ..., level: _Optional[int] = ...) -> None: ...

class Tile(_message.Message):
    __slots__ = ("revision", "map", "x", "y", "z", "part", "occupancy", "tsdf", "cloud", "mesh", "changes")
    REVISION_FIELD_NUMBER: _ClassVar[int]
    MAP_FIELD_NUMBER: _ClassVar[int]
    X_FIELD_NUMBER: _ClassVar[int]
    Y_FIELD_NUMBER: _ClassVar[int]
    Z_FIELD_NUMBER: _ClassVar[int]
    PART_FIELD_NUMBER: _ClassVar[int]
    OCCUPANCY_FIELD_NUMBER: _ClassVar[int]
    TSDF_FIELD_NUMBER: _ClassVar[int]
    CLOUD_FIELD_NUMBER: _ClassVar[int]
    MESH_FIELD_NUMBER: _ClassVar[int]
    CHANGES_FIELD_NUMBER: _ClassVar[int]
    revision: int
    map: int
    x: int
    y: int
    z: int
    part: int
    occupancy: Occupancy
    tsdf: Tsdf
    cloud: Cloud
    mesh: Mesh
    changes: Changes
    def __init__(self, revision: _Optional[int] = ..., map: _Optional[int] = ..., x: _Optional[int] = ..., y: _Optional[int] = ..., z: _Optional[int] = ..., part: _Optional[int] = ..., occupancy: _Optional[_Union[Occupancy, _Mapping]] = ..., tsdf: _Optional[_Union[Tsdf, _Mapping]] = ..., cloud: _Optional[_Union[Cloud, _Mapping]] = ..., mesh: _Optional[_Union[Mesh, _Mapping]] = ..., changes: _Optional[_Union[Changes, _Mapping]] = ...) -> None: ...

class Lattice(_message.Message):
    __slots__ = ("origin", "resolution", "size_x", "size_y", "size_z")
    ORIGIN_FIELD_NUMBER: _ClassVar[int]
    RESOLUTION_FIELD_NUMBER: _ClassVar[int]
    SIZE_X_FIELD_NUMBER: _ClassVar[int]
    SIZE_Y_FIELD_NUMBER: _ClassVar[int]
    SIZE_Z_FIELD_NUMBER: _ClassVar[int]
    origin: _common_pb2.Vector
    resolution: float
    size_x: int
    size_y: int
    size_z: int
    def __init__(self, origin: _Optional[_Union[_common_pb2.Vector, _Mapping]] = ..., resolution: _Optional[float] = ..., size_x: _Optional[int] = ..., size_y: _Optional[int] = ..., size_z: _Optional[int] = ...) -> None: ...

class Occupancy(_message.Message):
    __slots__ = ("lattice", "cells", "packed_cells")
    LATTICE_FIELD_NUMBER: _ClassVar[int]
    CELLS_FIELD_NUMBER: _ClassVar[int]
    PACKED_CELLS_FIELD_NUMBER: _ClassVar[int]
    lattice: Lattice
    cells: bytes
    packed_cells: bytes
    def __init__(self, lattice: _Optional[_Union[Lattice, _Mapping]] = ..., cells: _Optional[bytes] = ..., packed_cells: _Optional[bytes] = ...) -> None: ...

class Tsdf(_message.Message):
    __slots__ = ("lattice", "distances", "weights", "truncation")
    LATTICE_FIELD_NUMBER: _ClassVar[int]
    DISTANCES_FIELD_NUMBER: _ClassVar[int]
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    TRUNCATION_FIELD_NUMBER: _ClassVar[int]
    lattice: Lattice
    distances: _containers.RepeatedScalarFieldContainer[float]
    weights: _containers.RepeatedScalarFieldContainer[float]
    truncation: float
    def __init__(self, lattice: _Optional[_Union[Lattice, _Mapping]] = ..., distances: _Optional[_Iterable[float]] = ..., weights: _Optional[_Iterable[float]] = ..., truncation: _Optional[float] = ...) -> None: ...

class Cloud(_message.Message):
    __slots__ = ("points", "contents", "precise")
    POINTS_FIELD_NUMBER: _ClassVar[int]
    CONTENTS_FIELD_NUMBER: _ClassVar[int]
    PRECISE_FIELD_NUMBER: _ClassVar[int]
    points: _containers.RepeatedScalarFieldContainer[float]
    contents: int
    precise: Precise
    def __init__(self, points: _Optional[_Iterable[float]] = ..., contents: _Optional[int] = ..., precise: _Optional[_Union[Precise, _Mapping]] = ...) -> None: ...

class Precise(_message.Message):
    __slots__ = ("origin", "offsets")
    ORIGIN_FIELD_NUMBER: _ClassVar[int]
    OFFSETS_FIELD_NUMBER: _ClassVar[int]
    origin: _common_pb2.Vector
    offsets: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, origin: _Optional[_Union[_common_pb2.Vector, _Mapping]] = ..., offsets: _Optional[_Iterable[float]] = ...) -> None: ...

class Changes(_message.Message):
    __slots__ = ("changes",)
    class Visit(_message.Message):
        __slots__ = ("submap", "robot", "stamp_ns")
        SUBMAP_FIELD_NUMBER: _ClassVar[int]
        ROBOT_FIELD_NUMBER: _ClassVar[int]
        STAMP_NS_FIELD_NUMBER: _ClassVar[int]
        submap: _common_pb2.SubmapId
        robot: str
        stamp_ns: int
        def __init__(self, submap: _Optional[_Union[_common_pb2.SubmapId, _Mapping]] = ..., robot: _Optional[str] = ..., stamp_ns: _Optional[int] = ...) -> None: ...
    class Change(_message.Message):
        __slots__ = ("bounds", "has_come", "before", "after")
        BOUNDS_FIELD_NUMBER: _ClassVar[int]
        HAS_COME_FIELD_NUMBER: _ClassVar[int]
        BEFORE_FIELD_NUMBER: _ClassVar[int]
        AFTER_FIELD_NUMBER: _ClassVar[int]
        bounds: Region
        has_come: bool
        before: Changes.Visit
        after: Changes.Visit
        def __init__(self, bounds: _Optional[_Union[Region, _Mapping]] = ..., has_come: bool = ..., before: _Optional[_Union[Changes.Visit, _Mapping]] = ..., after: _Optional[_Union[Changes.Visit, _Mapping]] = ...) -> None: ...
    CHANGES_FIELD_NUMBER: _ClassVar[int]
    changes: _containers.RepeatedCompositeFieldContainer[Changes.Change]
    def __init__(self, changes: _Optional[_Iterable[_Union[Changes.Change, _Mapping]]] = ...) -> None: ...

class Mesh(_message.Message):
    __slots__ = ("vertices", "triangles", "precise")
    VERTICES_FIELD_NUMBER: _ClassVar[int]
    TRIANGLES_FIELD_NUMBER: _ClassVar[int]
    PRECISE_FIELD_NUMBER: _ClassVar[int]
    vertices: _containers.RepeatedScalarFieldContainer[float]
    triangles: _containers.RepeatedScalarFieldContainer[int]
    precise: Precise
    def __init__(self, vertices: _Optional[_Iterable[float]] = ..., triangles: _Optional[_Iterable[int]] = ..., precise: _Optional[_Union[Precise, _Mapping]] = ...) -> None: ...

class GetValuesRequest(_message.Message):
    __slots__ = ("revision", "map", "points")
    REVISION_FIELD_NUMBER: _ClassVar[int]
    MAP_FIELD_NUMBER: _ClassVar[int]
    POINTS_FIELD_NUMBER: _ClassVar[int]
    revision: int
    map: int
    points: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, revision: _Optional[int] = ..., map: _Optional[int] = ..., points: _Optional[_Iterable[float]] = ...) -> None: ...

class GetValuesResponse(_message.Message):
    __slots__ = ("revision", "map", "values")
    class Values(_message.Message):
        __slots__ = ("occupancy", "distance", "gradient")
        OCCUPANCY_FIELD_NUMBER: _ClassVar[int]
        DISTANCE_FIELD_NUMBER: _ClassVar[int]
        GRADIENT_FIELD_NUMBER: _ClassVar[int]
        occupancy: float
        distance: float
        gradient: _common_pb2.Vector
        def __init__(self, occupancy: _Optional[float] = ..., distance: _Optional[float] = ..., gradient: _Optional[_Union[_common_pb2.Vector, _Mapping]] = ...) -> None: ...
    REVISION_FIELD_NUMBER: _ClassVar[int]
    MAP_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    revision: int
    map: int
    values: _containers.RepeatedCompositeFieldContainer[GetValuesResponse.Values]
    def __init__(self, revision: _Optional[int] = ..., map: _Optional[int] = ..., values: _Optional[_Iterable[_Union[GetValuesResponse.Values, _Mapping]]] = ...) -> None: ...

class WatchFramesRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Frames(_message.Message):
    __slots__ = ("revision", "changed", "removed")
    class Frame(_message.Message):
        __slots__ = ("robot", "correction")
        ROBOT_FIELD_NUMBER: _ClassVar[int]
        CORRECTION_FIELD_NUMBER: _ClassVar[int]
        robot: str
        correction: _common_pb2.Correction
        def __init__(self, robot: _Optional[str] = ..., correction: _Optional[_Union[_common_pb2.Correction, _Mapping]] = ...) -> None: ...
    REVISION_FIELD_NUMBER: _ClassVar[int]
    CHANGED_FIELD_NUMBER: _ClassVar[int]
    REMOVED_FIELD_NUMBER: _ClassVar[int]
    revision: int
    changed: _containers.RepeatedCompositeFieldContainer[Frames.Frame]
    removed: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, revision: _Optional[int] = ..., changed: _Optional[_Iterable[_Union[Frames.Frame, _Mapping]]] = ..., removed: _Optional[_Iterable[int]] = ...) -> None: ...

class WatchTilesRequest(_message.Message):
    __slots__ = ("tiles", "period_seconds")
    TILES_FIELD_NUMBER: _ClassVar[int]
    PERIOD_SECONDS_FIELD_NUMBER: _ClassVar[int]
    tiles: TilesRequest
    period_seconds: float
    def __init__(self, tiles: _Optional[_Union[TilesRequest, _Mapping]] = ..., period_seconds: _Optional[float] = ...) -> None: ...

class TileUpdate(_message.Message):
    __slots__ = ("tile", "complete")
    TILE_FIELD_NUMBER: _ClassVar[int]
    COMPLETE_FIELD_NUMBER: _ClassVar[int]
    tile: Tile
    complete: int
    def __init__(self, tile: _Optional[_Union[Tile, _Mapping]] = ..., complete: _Optional[int] = ...) -> None: ...

class WatchRobotsRequest(_message.Message):
    __slots__ = ("period_seconds",)
    PERIOD_SECONDS_FIELD_NUMBER: _ClassVar[int]
    period_seconds: float
    def __init__(self, period_seconds: _Optional[float] = ...) -> None: ...

class RobotPoses(_message.Message):
    __slots__ = ("robots",)
    class Entry(_message.Message):
        __slots__ = ("robot", "connected", "pose", "age_seconds")
        ROBOT_FIELD_NUMBER: _ClassVar[int]
        CONNECTED_FIELD_NUMBER: _ClassVar[int]
        POSE_FIELD_NUMBER: _ClassVar[int]
        AGE_SECONDS_FIELD_NUMBER: _ClassVar[int]
        robot: str
        connected: bool
        pose: _robot_pb2.CorrectedPose
        age_seconds: float
        def __init__(self, robot: _Optional[str] = ..., connected: bool = ..., pose: _Optional[_Union[_robot_pb2.CorrectedPose, _Mapping]] = ..., age_seconds: _Optional[float] = ...) -> None: ...
    ROBOTS_FIELD_NUMBER: _ClassVar[int]
    robots: _containers.RepeatedCompositeFieldContainer[RobotPoses.Entry]
    def __init__(self, robots: _Optional[_Iterable[_Union[RobotPoses.Entry, _Mapping]]] = ...) -> None: ...

class LocateRequest(_message.Message):
    __slots__ = ("glimpse", "priors", "rivals")
    class Prior(_message.Message):
        __slots__ = ("map_from_glimpse", "sigma", "any_height", "map", "pin")
        MAP_FROM_GLIMPSE_FIELD_NUMBER: _ClassVar[int]
        SIGMA_FIELD_NUMBER: _ClassVar[int]
        ANY_HEIGHT_FIELD_NUMBER: _ClassVar[int]
        MAP_FIELD_NUMBER: _ClassVar[int]
        PIN_FIELD_NUMBER: _ClassVar[int]
        map_from_glimpse: _common_pb2.Pose
        sigma: float
        any_height: bool
        map: int
        pin: int
        def __init__(self, map_from_glimpse: _Optional[_Union[_common_pb2.Pose, _Mapping]] = ..., sigma: _Optional[float] = ..., any_height: bool = ..., map: _Optional[int] = ..., pin: _Optional[int] = ...) -> None: ...
    GLIMPSE_FIELD_NUMBER: _ClassVar[int]
    PRIORS_FIELD_NUMBER: _ClassVar[int]
    RIVALS_FIELD_NUMBER: _ClassVar[int]
    glimpse: bytes
    priors: _containers.RepeatedCompositeFieldContainer[LocateRequest.Prior]
    rivals: _containers.RepeatedCompositeFieldContainer[_common_pb2.Pose]
    def __init__(self, glimpse: _Optional[bytes] = ..., priors: _Optional[_Iterable[_Union[LocateRequest.Prior, _Mapping]]] = ..., rivals: _Optional[_Iterable[_Union[_common_pb2.Pose, _Mapping]]] = ...) -> None: ...

class LocateResponse(_message.Message):
    __slots__ = ("revision", "map", "map_from_glimpse", "covariance", "prior", "reason", "rivals", "refuted", "frozen", "site")
    REVISION_FIELD_NUMBER: _ClassVar[int]
    MAP_FIELD_NUMBER: _ClassVar[int]
    MAP_FROM_GLIMPSE_FIELD_NUMBER: _ClassVar[int]
    COVARIANCE_FIELD_NUMBER: _ClassVar[int]
    PRIOR_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    RIVALS_FIELD_NUMBER: _ClassVar[int]
    REFUTED_FIELD_NUMBER: _ClassVar[int]
    FROZEN_FIELD_NUMBER: _ClassVar[int]
    SITE_FIELD_NUMBER: _ClassVar[int]
    revision: int
    map: int
    map_from_glimpse: _common_pb2.Pose
    covariance: _containers.RepeatedScalarFieldContainer[float]
    prior: int
    reason: str
    rivals: _containers.RepeatedCompositeFieldContainer[_common_pb2.Pose]
    refuted: _containers.RepeatedScalarFieldContainer[int]
    frozen: bool
    site: _common_pb2.SiteFrame
    def __init__(self, revision: _Optional[int] = ..., map: _Optional[int] = ..., map_from_glimpse: _Optional[_Union[_common_pb2.Pose, _Mapping]] = ..., covariance: _Optional[_Iterable[float]] = ..., prior: _Optional[int] = ..., reason: _Optional[str] = ..., rivals: _Optional[_Iterable[_Union[_common_pb2.Pose, _Mapping]]] = ..., refuted: _Optional[_Iterable[int]] = ..., frozen: bool = ..., site: _Optional[_Union[_common_pb2.SiteFrame, _Mapping]] = ...) -> None: ...

class SurroundingsRequest(_message.Message):
    __slots__ = ("position", "radius", "most", "held", "run")
    POSITION_FIELD_NUMBER: _ClassVar[int]
    RADIUS_FIELD_NUMBER: _ClassVar[int]
    MOST_FIELD_NUMBER: _ClassVar[int]
    HELD_FIELD_NUMBER: _ClassVar[int]
    RUN_FIELD_NUMBER: _ClassVar[int]
    position: _common_pb2.Vector
    radius: float
    most: int
    held: _containers.RepeatedScalarFieldContainer[int]
    run: int
    def __init__(self, position: _Optional[_Union[_common_pb2.Vector, _Mapping]] = ..., radius: _Optional[float] = ..., most: _Optional[int] = ..., held: _Optional[_Iterable[int]] = ..., run: _Optional[int] = ...) -> None: ...

class Surroundings(_message.Message):
    __slots__ = ("revision", "map", "places", "more", "levels", "site")
    class Part(_message.Message):
        __slots__ = ("id", "map_from_place", "submap")
        ID_FIELD_NUMBER: _ClassVar[int]
        MAP_FROM_PLACE_FIELD_NUMBER: _ClassVar[int]
        SUBMAP_FIELD_NUMBER: _ClassVar[int]
        id: int
        map_from_place: _common_pb2.Pose
        submap: bytes
        def __init__(self, id: _Optional[int] = ..., map_from_place: _Optional[_Union[_common_pb2.Pose, _Mapping]] = ..., submap: _Optional[bytes] = ...) -> None: ...
    REVISION_FIELD_NUMBER: _ClassVar[int]
    MAP_FIELD_NUMBER: _ClassVar[int]
    PLACES_FIELD_NUMBER: _ClassVar[int]
    MORE_FIELD_NUMBER: _ClassVar[int]
    LEVELS_FIELD_NUMBER: _ClassVar[int]
    SITE_FIELD_NUMBER: _ClassVar[int]
    revision: int
    map: int
    places: _containers.RepeatedCompositeFieldContainer[Surroundings.Part]
    more: bool
    levels: _common_pb2.Levels
    site: _common_pb2.SiteFrame
    def __init__(self, revision: _Optional[int] = ..., map: _Optional[int] = ..., places: _Optional[_Iterable[_Union[Surroundings.Part, _Mapping]]] = ..., more: bool = ..., levels: _Optional[_Union[_common_pb2.Levels, _Mapping]] = ..., site: _Optional[_Union[_common_pb2.SiteFrame, _Mapping]] = ...) -> None: ...
