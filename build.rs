//! Generates the gRPC code. protox stands in for protoc, so nothing needs installing.

use std::error::Error;
use std::path::PathBuf;

use prost::Message;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=proto");
    // The page's files are embedded as a folder, in which the compiler sees no new file.
    println!("cargo::rerun-if-changed=src/coordinator/page/static");
    let files = ["fleet", "maps", "admin", "robot"].map(|name| format!("fleetmap/v1/{name}.proto"));
    let descriptors = protox::compile(files, ["proto"])?;
    let out = PathBuf::from(std::env::var_os("OUT_DIR").ok_or("cargo sets OUT_DIR")?);
    std::fs::write(out.join("descriptors.bin"), descriptors.encode_to_vec())?;
    tonic_prost_build::configure().build_transport(false).compile_fds(descriptors)?;
    Ok(())
}
