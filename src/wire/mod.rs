//! Generated gRPC types, the codec, validation and limits.
