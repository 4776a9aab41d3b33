"""The build backend: maturin's, after writing the gRPC stubs from proto/ to src/fleetmap/v1."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import maturin

build_sdist = maturin.build_sdist
get_requires_for_build_editable = maturin.get_requires_for_build_editable
get_requires_for_build_sdist = maturin.get_requires_for_build_sdist
get_requires_for_build_wheel = maturin.get_requires_for_build_wheel
prepare_metadata_for_build_editable = maturin.prepare_metadata_for_build_editable
prepare_metadata_for_build_wheel = maturin.prepare_metadata_for_build_wheel

os.environ["MATURIN_NO_MISSING_BUILD_BACKEND_WARNING"] = "1"

# What ties the stubs to a protobuf and a grpcio as new as their generator: two version checks, and the
# registration of methods, which is only an optimisation. The last grpcio-tools that writes none of it, 1.62,
# has no build for Python 3.13 or later. deploy/check-release tries the stubs with the oldest versions.
NEEDS_NEW_RUNTIME = re.compile(
    r"""
      ^from\ google\.protobuf\ import\ runtime_version\ .*?\n
    | ^_runtime_version\.ValidateProtobufRuntimeVersion\(.*?^\)\n
    | ^GRPC_GENERATED_VERSION\ =.*?^\ {4}\)\n
    | ^\ {4}server\.add_registered_method_handlers\(.*?\n
    | ,\s+_registered_method=True
    """,
    re.DOTALL | re.MULTILINE | re.VERBOSE,
)


def generate_stubs() -> None:
    # An sdist has this file in its root, beside proto/.
    proto = Path("proto" if Path("proto").is_dir() else "../../proto")
    stubs = Path("src/fleetmap/v1")
    shutil.rmtree(stubs, ignore_errors=True)
    outputs = [f"--{kind}_out=src" for kind in ("python", "pyi", "grpc_python")]
    sources = sorted(proto.glob("fleetmap/v1/*.proto"))
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", f"-I{proto}", *outputs, *sources], check=True)
    (stubs / "common_pb2_grpc.py").unlink()  # It has no service.
    for file in stubs.glob("*.py"):
        file.write_text(NEEDS_NEW_RUNTIME.sub("", file.read_text("utf-8")), "utf-8")
    (stubs / "__init__.py").write_text('"""The gRPC API, generated from proto/."""\n')


def build_wheel(
    wheel_directory: str,
    config_settings: Mapping[str, Any] | None = None,
    metadata_directory: str | None = None,
) -> str:
    generate_stubs()
    return maturin.build_wheel(wheel_directory, config_settings, metadata_directory)


def build_editable(
    wheel_directory: str,
    config_settings: Mapping[str, Any] | None = None,
    metadata_directory: str | None = None,
) -> str:
    generate_stubs()
    return maturin.build_editable(wheel_directory, config_settings, metadata_directory)
