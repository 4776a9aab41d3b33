from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Dimension(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    DIMENSION_UNSPECIFIED: _ClassVar[Dimension]
    DIMENSION_2D: _ClassVar[Dimension]
    DIMENSION_3D: _ClassVar[Dimension]
DIMENSION_UNSPECIFIED: Dimension
DIMENSION_2D: Dimension
DIMENSION_3D: Dimension

class Vector(_message.Message):
    __slots__ = ("x", "y", "z")
    X_FIELD_NUMBER: _ClassVar[int]
    Y_FIELD_NUMBER: _ClassVar[int]
    Z_FIELD_NUMBER: _ClassVar[int]
    x: float
    y: float
    z: float
    def __init__(self, x: _Optional[float] = ..., y: _Optional[float] = ..., z: _Optional[float] = ...) -> None: ...

class Pose(_message.Message):
    __slots__ = ("x", "y", "z", "qx", "qy", "qz", "qw")
    X_FIELD_NUMBER: _ClassVar[int]
    Y_FIELD_NUMBER: _ClassVar[int]
    Z_FIELD_NUMBER: _ClassVar[int]
    QX_FIELD_NUMBER: _ClassVar[int]
    QY_FIELD_NUMBER: _ClassVar[int]
    QZ_FIELD_NUMBER: _ClassVar[int]
    QW_FIELD_NUMBER: _ClassVar[int]
    x: float
    y: float
    z: float
    qx: float
    qy: float
    qz: float
    qw: float
    def __init__(self, x: _Optional[float] = ..., y: _Optional[float] = ..., z: _Optional[float] = ..., qx: _Optional[float] = ..., qy: _Optional[float] = ..., qz: _Optional[float] = ..., qw: _Optional[float] = ...) -> None: ...

class SubmapId(_message.Message):
    __slots__ = ("run", "sequence")
    RUN_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    run: int
    sequence: int
    def __init__(self, run: _Optional[int] = ..., sequence: _Optional[int] = ...) -> None: ...

class ScanId(_message.Message):
    __slots__ = ("robot", "stamp_ns")
    ROBOT_FIELD_NUMBER: _ClassVar[int]
    STAMP_NS_FIELD_NUMBER: _ClassVar[int]
    robot: str
    stamp_ns: int
    def __init__(self, robot: _Optional[str] = ..., stamp_ns: _Optional[int] = ...) -> None: ...

class Place(_message.Message):
    __slots__ = ("submap", "scan")
    SUBMAP_FIELD_NUMBER: _ClassVar[int]
    SCAN_FIELD_NUMBER: _ClassVar[int]
    submap: SubmapId
    scan: ScanId
    def __init__(self, submap: _Optional[_Union[SubmapId, _Mapping]] = ..., scan: _Optional[_Union[ScanId, _Mapping]] = ...) -> None: ...

class LoopCandidate(_message.Message):
    __slots__ = ("a", "b", "a_from_b")
    A_FIELD_NUMBER: _ClassVar[int]
    B_FIELD_NUMBER: _ClassVar[int]
    A_FROM_B_FIELD_NUMBER: _ClassVar[int]
    a: Place
    b: Place
    a_from_b: Pose
    def __init__(self, a: _Optional[_Union[Place, _Mapping]] = ..., b: _Optional[_Union[Place, _Mapping]] = ..., a_from_b: _Optional[_Union[Pose, _Mapping]] = ...) -> None: ...

class Correction(_message.Message):
    __slots__ = ("run", "map", "revision", "sequence", "map_from_odom", "apart", "site")
    RUN_FIELD_NUMBER: _ClassVar[int]
    MAP_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    MAP_FROM_ODOM_FIELD_NUMBER: _ClassVar[int]
    APART_FIELD_NUMBER: _ClassVar[int]
    SITE_FIELD_NUMBER: _ClassVar[int]
    run: int
    map: int
    revision: int
    sequence: int
    map_from_odom: Pose
    apart: bool
    site: SiteFrame
    def __init__(self, run: _Optional[int] = ..., map: _Optional[int] = ..., revision: _Optional[int] = ..., sequence: _Optional[int] = ..., map_from_odom: _Optional[_Union[Pose, _Mapping]] = ..., apart: bool = ..., site: _Optional[_Union[SiteFrame, _Mapping]] = ...) -> None: ...

class SiteFrame(_message.Message):
    __slots__ = ("map", "fixed", "pin")
    MAP_FIELD_NUMBER: _ClassVar[int]
    FIXED_FIELD_NUMBER: _ClassVar[int]
    PIN_FIELD_NUMBER: _ClassVar[int]
    map: int
    fixed: bool
    pin: int
    def __init__(self, map: _Optional[int] = ..., fixed: bool = ..., pin: _Optional[int] = ...) -> None: ...

class Levels(_message.Message):
    __slots__ = ("up", "heights")
    UP_FIELD_NUMBER: _ClassVar[int]
    HEIGHTS_FIELD_NUMBER: _ClassVar[int]
    up: Vector
    heights: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, up: _Optional[_Union[Vector, _Mapping]] = ..., heights: _Optional[_Iterable[float]] = ...) -> None: ...

class Fix(_message.Message):
    __slots__ = ("stamp_ns", "latitude", "longitude", "altitude", "sigma", "vertical_sigma", "antenna")
    STAMP_NS_FIELD_NUMBER: _ClassVar[int]
    LATITUDE_FIELD_NUMBER: _ClassVar[int]
    LONGITUDE_FIELD_NUMBER: _ClassVar[int]
    ALTITUDE_FIELD_NUMBER: _ClassVar[int]
    SIGMA_FIELD_NUMBER: _ClassVar[int]
    VERTICAL_SIGMA_FIELD_NUMBER: _ClassVar[int]
    ANTENNA_FIELD_NUMBER: _ClassVar[int]
    stamp_ns: int
    latitude: float
    longitude: float
    altitude: float
    sigma: float
    vertical_sigma: float
    antenna: Vector
    def __init__(self, stamp_ns: _Optional[int] = ..., latitude: _Optional[float] = ..., longitude: _Optional[float] = ..., altitude: _Optional[float] = ..., sigma: _Optional[float] = ..., vertical_sigma: _Optional[float] = ..., antenna: _Optional[_Union[Vector, _Mapping]] = ...) -> None: ...

class InputCounts(_message.Message):
    __slots__ = ("skipped_scans", "empty_scans", "odometry_jumps", "odometry_slips", "bridged_gaps", "tracking_losses", "mirrored")
    SKIPPED_SCANS_FIELD_NUMBER: _ClassVar[int]
    EMPTY_SCANS_FIELD_NUMBER: _ClassVar[int]
    ODOMETRY_JUMPS_FIELD_NUMBER: _ClassVar[int]
    ODOMETRY_SLIPS_FIELD_NUMBER: _ClassVar[int]
    BRIDGED_GAPS_FIELD_NUMBER: _ClassVar[int]
    TRACKING_LOSSES_FIELD_NUMBER: _ClassVar[int]
    MIRRORED_FIELD_NUMBER: _ClassVar[int]
    skipped_scans: int
    empty_scans: int
    odometry_jumps: int
    odometry_slips: int
    bridged_gaps: int
    tracking_losses: int
    mirrored: bool
    def __init__(self, skipped_scans: _Optional[int] = ..., empty_scans: _Optional[int] = ..., odometry_jumps: _Optional[int] = ..., odometry_slips: _Optional[int] = ..., bridged_gaps: _Optional[int] = ..., tracking_losses: _Optional[int] = ..., mirrored: bool = ...) -> None: ...
