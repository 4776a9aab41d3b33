"""The gRPC API, as deploy/python/generate writes it from proto/."""
