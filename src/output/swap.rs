//! Writes an output beside the earlier one, and then puts it in that one's place.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File, TryLockError};
use std::path::{MAIN_SEPARATOR, Path, PathBuf};

use tempfile::TempDir;

use super::owned::{FileMark, REPORT, folders_of, vouched_for};
use crate::formats::{FormatError, InFile};

/// How the name of a folder starts in which an output is being written.
const UNFINISHED: &str = ".fleetmap-unfinished-";
/// Where the earlier report waits in there during the swap, so that its files are known after a crash.
const EARLIER: &str = "earlier.json";

/// What earlier outputs have left in a folder.
struct Earlier {
    dir: PathBuf,
    files: BTreeSet<String>,
    unfinished: Vec<PathBuf>,
}

impl Earlier {
    fn in_folder(dir: &Path) -> Result<Self, FormatError> {
        let entries = fs::read_dir(dir).in_file(dir)?.flatten();
        let unfinished: Vec<_> = entries
            .filter(|entry| entry.file_name().to_string_lossy().starts_with(UNFINISHED))
            .map(|entry| entry.path())
            .collect();
        let mut files = BTreeSet::new();
        if let Some(listed) = vouched_for(&dir.join(REPORT), dir) {
            files.extend(listed.into_iter().chain([REPORT.to_owned()]));
        }
        let reports = unfinished.iter().flat_map(|folder| [folder.join(REPORT), folder.join(EARLIER)]);
        files.extend(reports.filter_map(|report| vouched_for(&report, dir)).flatten());
        Ok(Self { dir: dir.to_owned(), files, unfinished })
    }

    /// The first thing that is not ours and stands where one of these files, or a folder of theirs, would go.
    fn in_the_way<'a>(&self, names: impl IntoIterator<Item = &'a str>) -> Option<PathBuf> {
        let is_there = |path: &PathBuf| path.symlink_metadata().is_ok();
        let blocks = |name: &str| {
            let is_no_folder = |path: &PathBuf| path.symlink_metadata().is_ok_and(|found| !found.is_dir());
            let file = Some(self.dir.join(name)).filter(|file| is_there(file) && !self.files.contains(name));
            folders_of(name, &self.dir).find(is_no_folder).or(file)
        };
        names.into_iter().find_map(blocks)
    }

    /// Whether the next output replaces or removes this file. Both it and the folder must be canonical.
    fn includes(&self, file: &Path) -> bool {
        let name = file.strip_prefix(&self.dir).ok().and_then(Path::to_str);
        name.is_some_and(|name| self.files.contains(&name.replace(MAIN_SEPARATOR, "/")))
            || self.unfinished.iter().any(|folder| file.starts_with(folder))
    }
}

const FOREIGN: &str =
    "is in the way: fleetmap did not write it, wrote it without checksums, or it was changed since";

/// Makes the folder, and refuses it before any work is done if the output is sure to harm an input or another's file.
/// `inputs` are all the files that are read.
pub fn prepare_folder(dir: &Path, inputs: &[PathBuf]) -> Result<(), FormatError> {
    fs::create_dir_all(dir)
        .map_err(|cause| FormatError::new(dir, format_args!("cannot make it: {cause}")))?;
    let earlier = Earlier::in_folder(&dir.canonicalize().in_file(dir)?)?;
    let is_replaced = |input: &&PathBuf| input.canonicalize().is_ok_and(|file| earlier.includes(&file));
    if let Some(input) = inputs.iter().find(is_replaced) {
        return Err(FormatError::new(
            input,
            "is an input, and the output would replace it; give another --out",
        ));
    }
    let always = [REPORT, "map-0/map.yaml", "map-0/map.pgm", "map-0/map.png", "map-0/graph.g2o"];
    let refusal =
        |path: PathBuf| FormatError::new(&path, format_args!("{FOREIGN}. Move it, or give another --out"));
    earlier.in_the_way(always).map(refusal).map_or(Ok(()), Err)
}

/// An output that is being written. Dropping it leaves the folder as it was.
pub struct Swap {
    dir: PathBuf,
    beside: TempDir,
    _held: Option<File>,
}

impl Swap {
    pub fn begin(dir: &Path) -> Result<Self, FormatError> {
        fs::create_dir_all(dir).in_file(dir)?;
        // Not every system can lock a folder.
        let held = File::open(dir).ok();
        if let Some(Err(TryLockError::WouldBlock)) = held.as_ref().map(File::try_lock) {
            return Err(FormatError::new(dir, "another fleetmap process is writing here"));
        }
        let beside = tempfile::Builder::new().prefix(UNFINISHED).tempdir_in(dir).in_file(dir)?;
        Ok(Self { dir: dir.to_owned(), beside, _held: held })
    }

    /// Where the new files are to be written.
    pub fn folder(&self) -> &Path {
        self.beside.path()
    }

    /// Those that have been, by their paths from there.
    pub fn files(&self) -> Result<BTreeMap<String, FileMark>, FormatError> {
        let (mut files, mut unread) = (BTreeMap::new(), vec![String::new()]);
        while let Some(name) = unread.pop() {
            let path = self.folder().join(&name);
            if path.is_dir() {
                for entry in fs::read_dir(&path).in_file(&path)? {
                    let inner = format!("{name}/{}", entry.in_file(&path)?.file_name().to_string_lossy());
                    unread.push(inner.trim_start_matches('/').to_owned());
                }
            } else {
                files.insert(name, FileMark::of(&path).in_file(&path)?);
            }
        }
        Ok(files)
    }

    /// Moves `names` and then the report into place. If it cannot, the new output is kept.
    pub fn finish(self, names: &BTreeSet<&str>) -> Result<(), FormatError> {
        let (earlier, all) = (Earlier::in_folder(&self.dir)?, names.iter().copied().chain([REPORT]));
        if names.is_empty() && earlier.files.iter().any(|name| name != REPORT) {
            let cause = "there is no map to write, so the earlier output here is left as it is";
            return Err(FormatError::new(&self.dir, cause));
        }
        if let Some(path) = earlier.in_the_way(all.clone()) {
            let beside = self.beside.keep();
            let shown = beside.with_file_name(
                beside.file_name().unwrap_or_default().to_string_lossy().replace(UNFINISHED, "output-"),
            );
            fs::rename(&beside, &shown).in_file(&shown)?;
            return Err(FormatError::new(
                &path,
                format_args!("{FOREIGN}. The output is in {} instead", shown.display()),
            ));
        }
        if !earlier.files.is_empty() {
            for path in all.clone().map(|name| self.folder().join(name)) {
                File::open(&path).and_then(|file| file.sync_all()).in_file(&path)?;
            }
        }
        let (beside, report) = (self.beside.keep(), self.dir.join(REPORT));
        if earlier.files.contains(REPORT) {
            fs::rename(&report, beside.join(EARLIER)).in_file(&report)?;
        }
        for name in earlier.files.iter().filter(|name| *name != REPORT && !names.contains(name.as_str())) {
            let path = self.dir.join(name);
            fs::remove_file(&path).in_file(&path)?;
            // This fails, rightly, where someone keeps other files.
            let _ = path
                .ancestors()
                .skip(1)
                .take_while(|folder| *folder != self.dir)
                .try_for_each(fs::remove_dir);
        }
        for name in all {
            let path = self.dir.join(name);
            let folder = path.parent().unwrap_or(&self.dir);
            fs::create_dir_all(folder).and_then(|()| fs::rename(beside.join(name), &path)).in_file(&path)?;
        }
        earlier.unfinished.iter().try_for_each(|folder| fs::remove_dir_all(folder).in_file(folder))
    }
}
