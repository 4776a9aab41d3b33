from fleetmap.v1 import common_pb2 as _common_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Scan(_message.Message):
    __slots__ = ("stamp_ns", "dimension", "points", "odom_from_sensor", "no_returns")
    STAMP_NS_FIELD_NUMBER: _ClassVar[int]
    DIMENSION_FIELD_NUMBER: _ClassVar[int]
    POINTS_FIELD_NUMBER: _ClassVar[int]
    ODOM_FROM_SENSOR_FIELD_NUMBER: _ClassVar[int]
    NO_RETURNS_FIELD_NUMBER: _ClassVar[int]
    stamp_ns: int
    dimension: _common_pb2.Dimension
    points: _containers.RepeatedScalarFieldContainer[float]
    odom_from_sensor: _common_pb2.Pose
    no_returns: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, stamp_ns: _Optional[int] = ..., dimension: _Optional[_Union[_common_pb2.Dimension, str]] = ..., points: _Optional[_Iterable[float]] = ..., odom_from_sensor: _Optional[_Union[_common_pb2.Pose, _Mapping]] = ..., no_returns: _Optional[_Iterable[float]] = ...) -> None: ...

class PushScansResponse(_message.Message):
    __slots__ = ("scans",)
    SCANS_FIELD_NUMBER: _ClassVar[int]
    scans: int
    def __init__(self, scans: _Optional[int] = ...) -> None: ...

class PushCandidateResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class SetPoseRequest(_message.Message):
    __slots__ = ("map_from_sensor", "sigma", "any_height")
    MAP_FROM_SENSOR_FIELD_NUMBER: _ClassVar[int]
    SIGMA_FIELD_NUMBER: _ClassVar[int]
    ANY_HEIGHT_FIELD_NUMBER: _ClassVar[int]
    map_from_sensor: _common_pb2.Pose
    sigma: float
    any_height: bool
    def __init__(self, map_from_sensor: _Optional[_Union[_common_pb2.Pose, _Mapping]] = ..., sigma: _Optional[float] = ..., any_height: bool = ...) -> None: ...

class SetPoseResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class PushFixesResponse(_message.Message):
    __slots__ = ("fixes",)
    FIXES_FIELD_NUMBER: _ClassVar[int]
    fixes: int
    def __init__(self, fixes: _Optional[int] = ...) -> None: ...

class WatchPoseRequest(_message.Message):
    __slots__ = ("every_state", "blend_seconds")
    EVERY_STATE_FIELD_NUMBER: _ClassVar[int]
    BLEND_SECONDS_FIELD_NUMBER: _ClassVar[int]
    every_state: bool
    blend_seconds: float
    def __init__(self, every_state: bool = ..., blend_seconds: _Optional[float] = ...) -> None: ...

class CorrectedPose(_message.Message):
    __slots__ = ("stamp_ns", "run", "map", "revision", "map_from_sensor", "map_from_odom", "state", "covariance", "level", "reason", "pin")
    class State(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        STATE_UNSPECIFIED: _ClassVar[CorrectedPose.State]
        STATE_SEARCHING: _ClassVar[CorrectedPose.State]
        STATE_IN_MAP: _ClassVar[CorrectedPose.State]
        STATE_LOST: _ClassVar[CorrectedPose.State]
    STATE_UNSPECIFIED: CorrectedPose.State
    STATE_SEARCHING: CorrectedPose.State
    STATE_IN_MAP: CorrectedPose.State
    STATE_LOST: CorrectedPose.State
    STAMP_NS_FIELD_NUMBER: _ClassVar[int]
    RUN_FIELD_NUMBER: _ClassVar[int]
    MAP_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    MAP_FROM_SENSOR_FIELD_NUMBER: _ClassVar[int]
    MAP_FROM_ODOM_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    COVARIANCE_FIELD_NUMBER: _ClassVar[int]
    LEVEL_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    PIN_FIELD_NUMBER: _ClassVar[int]
    stamp_ns: int
    run: int
    map: int
    revision: int
    map_from_sensor: _common_pb2.Pose
    map_from_odom: _common_pb2.Pose
    state: CorrectedPose.State
    covariance: _containers.RepeatedScalarFieldContainer[float]
    level: int
    reason: str
    pin: int
    def __init__(self, stamp_ns: _Optional[int] = ..., run: _Optional[int] = ..., map: _Optional[int] = ..., revision: _Optional[int] = ..., map_from_sensor: _Optional[_Union[_common_pb2.Pose, _Mapping]] = ..., map_from_odom: _Optional[_Union[_common_pb2.Pose, _Mapping]] = ..., state: _Optional[_Union[CorrectedPose.State, str]] = ..., covariance: _Optional[_Iterable[float]] = ..., level: _Optional[int] = ..., reason: _Optional[str] = ..., pin: _Optional[int] = ...) -> None: ...
