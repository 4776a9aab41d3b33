//! The `fleetmap` program.

mod cli;

/// The GNU C library keeps what one thread has freed from the others. With a busy cache that doubles the memory.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    cli::main()
}
