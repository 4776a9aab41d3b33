from fleetmap.v1 import common_pb2 as _common_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class DecideRequest(_message.Message):
    __slots__ = ("reject_loop", "accept_loop", "add_loop", "hint", "separate", "remove_run", "pin", "pin_to_run", "freeze", "request_id")
    REJECT_LOOP_FIELD_NUMBER: _ClassVar[int]
    ACCEPT_LOOP_FIELD_NUMBER: _ClassVar[int]
    ADD_LOOP_FIELD_NUMBER: _ClassVar[int]
    HINT_FIELD_NUMBER: _ClassVar[int]
    SEPARATE_FIELD_NUMBER: _ClassVar[int]
    REMOVE_RUN_FIELD_NUMBER: _ClassVar[int]
    PIN_FIELD_NUMBER: _ClassVar[int]
    PIN_TO_RUN_FIELD_NUMBER: _ClassVar[int]
    FREEZE_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    reject_loop: int
    accept_loop: int
    add_loop: AddLoop
    hint: Hint
    separate: Separate
    remove_run: int
    pin: Pin
    pin_to_run: int
    freeze: bool
    request_id: str
    def __init__(self, reject_loop: _Optional[int] = ..., accept_loop: _Optional[int] = ..., add_loop: _Optional[_Union[AddLoop, _Mapping]] = ..., hint: _Optional[_Union[Hint, _Mapping]] = ..., separate: _Optional[_Union[Separate, _Mapping]] = ..., remove_run: _Optional[int] = ..., pin: _Optional[_Union[Pin, _Mapping]] = ..., pin_to_run: _Optional[int] = ..., freeze: bool = ..., request_id: _Optional[str] = ...) -> None: ...

class Pin(_message.Message):
    __slots__ = ("map", "points")
    class ControlPoint(_message.Message):
        __slots__ = ("in_map", "x", "y", "z")
        IN_MAP_FIELD_NUMBER: _ClassVar[int]
        X_FIELD_NUMBER: _ClassVar[int]
        Y_FIELD_NUMBER: _ClassVar[int]
        Z_FIELD_NUMBER: _ClassVar[int]
        in_map: _common_pb2.Vector
        x: float
        y: float
        z: float
        def __init__(self, in_map: _Optional[_Union[_common_pb2.Vector, _Mapping]] = ..., x: _Optional[float] = ..., y: _Optional[float] = ..., z: _Optional[float] = ...) -> None: ...
    MAP_FIELD_NUMBER: _ClassVar[int]
    POINTS_FIELD_NUMBER: _ClassVar[int]
    map: int
    points: _containers.RepeatedCompositeFieldContainer[Pin.ControlPoint]
    def __init__(self, map: _Optional[int] = ..., points: _Optional[_Iterable[_Union[Pin.ControlPoint, _Mapping]]] = ...) -> None: ...

class AddLoop(_message.Message):
    __slots__ = ("a", "b", "a_from_b")
    A_FIELD_NUMBER: _ClassVar[int]
    B_FIELD_NUMBER: _ClassVar[int]
    A_FROM_B_FIELD_NUMBER: _ClassVar[int]
    a: _common_pb2.SubmapId
    b: _common_pb2.SubmapId
    a_from_b: _common_pb2.Pose
    def __init__(self, a: _Optional[_Union[_common_pb2.SubmapId, _Mapping]] = ..., b: _Optional[_Union[_common_pb2.SubmapId, _Mapping]] = ..., a_from_b: _Optional[_Union[_common_pb2.Pose, _Mapping]] = ...) -> None: ...

class Hint(_message.Message):
    __slots__ = ("run", "map", "map_from_sensor", "at_start")
    RUN_FIELD_NUMBER: _ClassVar[int]
    MAP_FIELD_NUMBER: _ClassVar[int]
    MAP_FROM_SENSOR_FIELD_NUMBER: _ClassVar[int]
    AT_START_FIELD_NUMBER: _ClassVar[int]
    run: int
    map: int
    map_from_sensor: _common_pb2.Pose
    at_start: bool
    def __init__(self, run: _Optional[int] = ..., map: _Optional[int] = ..., map_from_sensor: _Optional[_Union[_common_pb2.Pose, _Mapping]] = ..., at_start: bool = ...) -> None: ...

class Separate(_message.Message):
    __slots__ = ("run_a", "run_b")
    RUN_A_FIELD_NUMBER: _ClassVar[int]
    RUN_B_FIELD_NUMBER: _ClassVar[int]
    run_a: int
    run_b: int
    def __init__(self, run_a: _Optional[int] = ..., run_b: _Optional[int] = ...) -> None: ...

class Decision(_message.Message):
    __slots__ = ("number", "description", "author", "unix_seconds", "undone", "effect", "pending", "repeated")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    DESCRIPTION_FIELD_NUMBER: _ClassVar[int]
    AUTHOR_FIELD_NUMBER: _ClassVar[int]
    UNIX_SECONDS_FIELD_NUMBER: _ClassVar[int]
    UNDONE_FIELD_NUMBER: _ClassVar[int]
    EFFECT_FIELD_NUMBER: _ClassVar[int]
    PENDING_FIELD_NUMBER: _ClassVar[int]
    REPEATED_FIELD_NUMBER: _ClassVar[int]
    number: int
    description: str
    author: str
    unix_seconds: int
    undone: bool
    effect: str
    pending: bool
    repeated: bool
    def __init__(self, number: _Optional[int] = ..., description: _Optional[str] = ..., author: _Optional[str] = ..., unix_seconds: _Optional[int] = ..., undone: bool = ..., effect: _Optional[str] = ..., pending: bool = ..., repeated: bool = ...) -> None: ...

class UndoRequest(_message.Message):
    __slots__ = ("number", "request_id")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    number: int
    request_id: str
    def __init__(self, number: _Optional[int] = ..., request_id: _Optional[str] = ...) -> None: ...

class ListDecisionsRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ListDecisionsResponse(_message.Message):
    __slots__ = ("decisions",)
    DECISIONS_FIELD_NUMBER: _ClassVar[int]
    decisions: _containers.RepeatedCompositeFieldContainer[Decision]
    def __init__(self, decisions: _Optional[_Iterable[_Union[Decision, _Mapping]]] = ...) -> None: ...
