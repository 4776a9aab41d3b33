//! Packs files into a ZIP archive, which every desktop and tablet opens.

use std::fs::{self, File};
use std::io::{self, Cursor};
use std::path::Path;

use zip::ZipWriter;
use zip::write::SimpleFileOptions;

/// Holds the files and folders at `paths` within `root`. The empty path is `root` itself.
pub fn archive(root: &Path, paths: &[&str]) -> io::Result<Vec<u8>> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    paths.iter().try_for_each(|path| add(&mut archive, root, path))?;
    Ok(archive.finish()?.into_inner())
}

fn add(archive: &mut ZipWriter<Cursor<Vec<u8>>>, root: &Path, name: &str) -> io::Result<()> {
    let path = root.join(name);
    if !path.is_dir() {
        archive.start_file(name, SimpleFileOptions::default().compression_level(Some(1)))?;
        return io::copy(&mut File::open(path)?, archive).map(drop);
    }
    fs::read_dir(path)?.try_for_each(|entry| {
        let inner = format!("{name}/{}", entry?.file_name().to_string_lossy());
        add(archive, root, inner.trim_start_matches('/'))
    })
}
