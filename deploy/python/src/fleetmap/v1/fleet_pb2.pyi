from fleetmap.v1 import common_pb2 as _common_pb2
from fleetmap.v1 import robot_pb2 as _robot_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class AgentMessage(_message.Message):
    __slots__ = ("hello", "chunk", "candidate", "heartbeat", "pose", "travel")
    HELLO_FIELD_NUMBER: _ClassVar[int]
    CHUNK_FIELD_NUMBER: _ClassVar[int]
    CANDIDATE_FIELD_NUMBER: _ClassVar[int]
    HEARTBEAT_FIELD_NUMBER: _ClassVar[int]
    POSE_FIELD_NUMBER: _ClassVar[int]
    TRAVEL_FIELD_NUMBER: _ClassVar[int]
    hello: Hello
    chunk: SubmapChunk
    candidate: NumberedCandidate
    heartbeat: AgentHeartbeat
    pose: _robot_pb2.CorrectedPose
    travel: Travel
    def __init__(self, hello: _Optional[_Union[Hello, _Mapping]] = ..., chunk: _Optional[_Union[SubmapChunk, _Mapping]] = ..., candidate: _Optional[_Union[NumberedCandidate, _Mapping]] = ..., heartbeat: _Optional[_Union[AgentHeartbeat, _Mapping]] = ..., pose: _Optional[_Union[_robot_pb2.CorrectedPose, _Mapping]] = ..., travel: _Optional[_Union[Travel, _Mapping]] = ...) -> None: ...

class Travel(_message.Message):
    __slots__ = ("sequence", "keyframe_from_sensor")
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    KEYFRAME_FROM_SENSOR_FIELD_NUMBER: _ClassVar[int]
    sequence: int
    keyframe_from_sensor: _common_pb2.Pose
    def __init__(self, sequence: _Optional[int] = ..., keyframe_from_sensor: _Optional[_Union[_common_pb2.Pose, _Mapping]] = ...) -> None: ...

class CoordinatorMessage(_message.Message):
    __slots__ = ("welcome", "submap_stored", "candidate_stored", "correction", "heartbeat")
    WELCOME_FIELD_NUMBER: _ClassVar[int]
    SUBMAP_STORED_FIELD_NUMBER: _ClassVar[int]
    CANDIDATE_STORED_FIELD_NUMBER: _ClassVar[int]
    CORRECTION_FIELD_NUMBER: _ClassVar[int]
    HEARTBEAT_FIELD_NUMBER: _ClassVar[int]
    welcome: Welcome
    submap_stored: _common_pb2.SubmapId
    candidate_stored: int
    correction: _common_pb2.Correction
    heartbeat: CoordinatorHeartbeat
    def __init__(self, welcome: _Optional[_Union[Welcome, _Mapping]] = ..., submap_stored: _Optional[_Union[_common_pb2.SubmapId, _Mapping]] = ..., candidate_stored: _Optional[int] = ..., correction: _Optional[_Union[_common_pb2.Correction, _Mapping]] = ..., heartbeat: _Optional[_Union[CoordinatorHeartbeat, _Mapping]] = ...) -> None: ...

class Hello(_message.Message):
    __slots__ = ("robot", "agent", "runs", "revision", "localise_only")
    ROBOT_FIELD_NUMBER: _ClassVar[int]
    AGENT_FIELD_NUMBER: _ClassVar[int]
    RUNS_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    LOCALISE_ONLY_FIELD_NUMBER: _ClassVar[int]
    robot: str
    agent: int
    runs: _containers.RepeatedScalarFieldContainer[int]
    revision: int
    localise_only: bool
    def __init__(self, robot: _Optional[str] = ..., agent: _Optional[int] = ..., runs: _Optional[_Iterable[int]] = ..., revision: _Optional[int] = ..., localise_only: bool = ...) -> None: ...

class Welcome(_message.Message):
    __slots__ = ("next", "partial", "gaps", "protocol")
    NEXT_FIELD_NUMBER: _ClassVar[int]
    PARTIAL_FIELD_NUMBER: _ClassVar[int]
    GAPS_FIELD_NUMBER: _ClassVar[int]
    PROTOCOL_FIELD_NUMBER: _ClassVar[int]
    next: _containers.RepeatedCompositeFieldContainer[_common_pb2.SubmapId]
    partial: SubmapChunk
    gaps: _containers.RepeatedCompositeFieldContainer[Gap]
    protocol: int
    def __init__(self, next: _Optional[_Iterable[_Union[_common_pb2.SubmapId, _Mapping]]] = ..., partial: _Optional[_Union[SubmapChunk, _Mapping]] = ..., gaps: _Optional[_Iterable[_Union[Gap, _Mapping]]] = ..., protocol: _Optional[int] = ...) -> None: ...

class Gap(_message.Message):
    __slots__ = ("run", "start", "end")
    RUN_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    END_FIELD_NUMBER: _ClassVar[int]
    run: int
    start: int
    end: int
    def __init__(self, run: _Optional[int] = ..., start: _Optional[int] = ..., end: _Optional[int] = ...) -> None: ...

class SubmapChunk(_message.Message):
    __slots__ = ("submap", "size", "offset", "tag", "data")
    SUBMAP_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    TAG_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    submap: _common_pb2.SubmapId
    size: int
    offset: int
    tag: int
    data: bytes
    def __init__(self, submap: _Optional[_Union[_common_pb2.SubmapId, _Mapping]] = ..., size: _Optional[int] = ..., offset: _Optional[int] = ..., tag: _Optional[int] = ..., data: _Optional[bytes] = ...) -> None: ...

class NumberedCandidate(_message.Message):
    __slots__ = ("number", "candidate")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    CANDIDATE_FIELD_NUMBER: _ClassVar[int]
    number: int
    candidate: _common_pb2.LoopCandidate
    def __init__(self, number: _Optional[int] = ..., candidate: _Optional[_Union[_common_pb2.LoopCandidate, _Mapping]] = ...) -> None: ...

class AgentHeartbeat(_message.Message):
    __slots__ = ("backlog_submaps", "backlog_bytes", "spool_full")
    BACKLOG_SUBMAPS_FIELD_NUMBER: _ClassVar[int]
    BACKLOG_BYTES_FIELD_NUMBER: _ClassVar[int]
    SPOOL_FULL_FIELD_NUMBER: _ClassVar[int]
    backlog_submaps: int
    backlog_bytes: int
    spool_full: bool
    def __init__(self, backlog_submaps: _Optional[int] = ..., backlog_bytes: _Optional[int] = ..., spool_full: bool = ...) -> None: ...

class CoordinatorHeartbeat(_message.Message):
    __slots__ = ("site",)
    SITE_FIELD_NUMBER: _ClassVar[int]
    site: _common_pb2.SiteFrame
    def __init__(self, site: _Optional[_Union[_common_pb2.SiteFrame, _Mapping]] = ...) -> None: ...

class Submap(_message.Message):
    __slots__ = ("id", "dimension", "local_from_submap", "odom_from_submap", "keyframes", "scans", "packed", "grid", "candidates", "counts", "openings", "fixes")
    ID_FIELD_NUMBER: _ClassVar[int]
    DIMENSION_FIELD_NUMBER: _ClassVar[int]
    LOCAL_FROM_SUBMAP_FIELD_NUMBER: _ClassVar[int]
    ODOM_FROM_SUBMAP_FIELD_NUMBER: _ClassVar[int]
    KEYFRAMES_FIELD_NUMBER: _ClassVar[int]
    SCANS_FIELD_NUMBER: _ClassVar[int]
    PACKED_FIELD_NUMBER: _ClassVar[int]
    GRID_FIELD_NUMBER: _ClassVar[int]
    CANDIDATES_FIELD_NUMBER: _ClassVar[int]
    COUNTS_FIELD_NUMBER: _ClassVar[int]
    OPENINGS_FIELD_NUMBER: _ClassVar[int]
    FIXES_FIELD_NUMBER: _ClassVar[int]
    id: _common_pb2.SubmapId
    dimension: _common_pb2.Dimension
    local_from_submap: _common_pb2.Pose
    odom_from_submap: _common_pb2.Pose
    keyframes: _containers.RepeatedCompositeFieldContainer[Keyframe]
    scans: _containers.RepeatedCompositeFieldContainer[ScanPose]
    packed: bytes
    grid: FinishedGrid
    candidates: _containers.RepeatedCompositeFieldContainer[_common_pb2.LoopCandidate]
    counts: _common_pb2.InputCounts
    openings: _containers.RepeatedCompositeFieldContainer[Opening]
    fixes: _containers.RepeatedCompositeFieldContainer[TiedFix]
    def __init__(self, id: _Optional[_Union[_common_pb2.SubmapId, _Mapping]] = ..., dimension: _Optional[_Union[_common_pb2.Dimension, str]] = ..., local_from_submap: _Optional[_Union[_common_pb2.Pose, _Mapping]] = ..., odom_from_submap: _Optional[_Union[_common_pb2.Pose, _Mapping]] = ..., keyframes: _Optional[_Iterable[_Union[Keyframe, _Mapping]]] = ..., scans: _Optional[_Iterable[_Union[ScanPose, _Mapping]]] = ..., packed: _Optional[bytes] = ..., grid: _Optional[_Union[FinishedGrid, _Mapping]] = ..., candidates: _Optional[_Iterable[_Union[_common_pb2.LoopCandidate, _Mapping]]] = ..., counts: _Optional[_Union[_common_pb2.InputCounts, _Mapping]] = ..., openings: _Optional[_Iterable[_Union[Opening, _Mapping]]] = ..., fixes: _Optional[_Iterable[_Union[TiedFix, _Mapping]]] = ...) -> None: ...

class TiedFix(_message.Message):
    __slots__ = ("keyframe", "fix")
    KEYFRAME_FIELD_NUMBER: _ClassVar[int]
    FIX_FIELD_NUMBER: _ClassVar[int]
    keyframe: int
    fix: _common_pb2.Fix
    def __init__(self, keyframe: _Optional[int] = ..., fix: _Optional[_Union[_common_pb2.Fix, _Mapping]] = ...) -> None: ...

class Opening(_message.Message):
    __slots__ = ("keyframe", "bearing", "width", "range")
    KEYFRAME_FIELD_NUMBER: _ClassVar[int]
    BEARING_FIELD_NUMBER: _ClassVar[int]
    WIDTH_FIELD_NUMBER: _ClassVar[int]
    RANGE_FIELD_NUMBER: _ClassVar[int]
    keyframe: int
    bearing: float
    width: float
    range: float
    def __init__(self, keyframe: _Optional[int] = ..., bearing: _Optional[float] = ..., width: _Optional[float] = ..., range: _Optional[float] = ...) -> None: ...

class Keyframe(_message.Message):
    __slots__ = ("submap_from_sensor", "points", "step_information")
    SUBMAP_FROM_SENSOR_FIELD_NUMBER: _ClassVar[int]
    POINTS_FIELD_NUMBER: _ClassVar[int]
    STEP_INFORMATION_FIELD_NUMBER: _ClassVar[int]
    submap_from_sensor: _common_pb2.Pose
    points: _containers.RepeatedScalarFieldContainer[float]
    step_information: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, submap_from_sensor: _Optional[_Union[_common_pb2.Pose, _Mapping]] = ..., points: _Optional[_Iterable[float]] = ..., step_information: _Optional[_Iterable[float]] = ...) -> None: ...

class ScanPose(_message.Message):
    __slots__ = ("stamp_ns", "keyframe", "keyframe_from_sensor")
    STAMP_NS_FIELD_NUMBER: _ClassVar[int]
    KEYFRAME_FIELD_NUMBER: _ClassVar[int]
    KEYFRAME_FROM_SENSOR_FIELD_NUMBER: _ClassVar[int]
    stamp_ns: int
    keyframe: int
    keyframe_from_sensor: _common_pb2.Pose
    def __init__(self, stamp_ns: _Optional[int] = ..., keyframe: _Optional[int] = ..., keyframe_from_sensor: _Optional[_Union[_common_pb2.Pose, _Mapping]] = ...) -> None: ...

class FinishedGrid(_message.Message):
    __slots__ = ("submap_from_grid", "resolution", "width", "height", "cells", "packed_cells")
    SUBMAP_FROM_GRID_FIELD_NUMBER: _ClassVar[int]
    RESOLUTION_FIELD_NUMBER: _ClassVar[int]
    WIDTH_FIELD_NUMBER: _ClassVar[int]
    HEIGHT_FIELD_NUMBER: _ClassVar[int]
    CELLS_FIELD_NUMBER: _ClassVar[int]
    PACKED_CELLS_FIELD_NUMBER: _ClassVar[int]
    submap_from_grid: _common_pb2.Pose
    resolution: float
    width: int
    height: int
    cells: bytes
    packed_cells: bytes
    def __init__(self, submap_from_grid: _Optional[_Union[_common_pb2.Pose, _Mapping]] = ..., resolution: _Optional[float] = ..., width: _Optional[int] = ..., height: _Optional[int] = ..., cells: _Optional[bytes] = ..., packed_cells: _Optional[bytes] = ...) -> None: ...
