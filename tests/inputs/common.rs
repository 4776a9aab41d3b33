use std::io::Write;
use std::path::{Path, PathBuf};

use fleetmap::internal::formats::{self, Content, ScanStream};
use fleetmap::internal::geometry::{Point, Pose, Scan, vector_of};
use fleetmap::internal::settings::InputSettings;

/// A folder whose path has a space and an accent.
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::Builder::new().prefix("relevé 100% ").tempdir().unwrap())
    }

    pub fn root(&self) -> &Path {
        self.0.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        let path = self.root().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        path
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        std::fs::write(&path, bytes).unwrap();
        path
    }
}

pub fn settings(toml: &str) -> InputSettings {
    toml::from_str(toml).unwrap()
}

pub fn stream(content: Content) -> ScanStream {
    let Content::Scans(stream) = content else { panic!("not scans") };
    stream
}

/// All scans, de-skewed by their odometry, and the spent stream for its warnings.
pub fn read(path: &Path, toml: &str) -> (Vec<Scan>, ScanStream) {
    let mut stream = stream(formats::open(path, &settings(toml)).unwrap().content);
    let mut scans: Vec<_> = stream.by_ref().map(Result::unwrap).collect();
    scans.iter_mut().for_each(Scan::deskew);
    (scans, stream)
}

/// The message with which opening or reading fails.
pub fn fault(path: &Path, toml: &str) -> String {
    let found =
        formats::open(path, &settings(toml)).map(|recording| stream(recording.content).find_map(Result::err));
    found.unwrap_or_else(Some).expect("no fault").to_string()
}

#[track_caller]
pub fn assert_says(message: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| message.contains(part)), "{message:?} lacks one of {parts:?}");
}

#[track_caller]
pub fn assert_pose(found: Option<Pose<3>>, expected: Pose<3>) {
    let error = found.unwrap().between(&expected);
    assert!(error.translation.norm() + error.angle() < 1e-5, "{found:?} is not {expected:?}");
}

#[track_caller]
pub fn assert_points(found: &[Point], expected: &[Point]) {
    let is_near = |(a, b): (&Point, &Point)| (vector_of::<3>(a) - vector_of::<3>(b)).norm() < 1e-3;
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(is_near),
        "{found:?} is not {expected:?}"
    );
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

pub fn bzip2(bytes: &[u8]) -> Vec<u8> {
    let mut packer = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

/// The same text in other encodings and with other line endings.
pub fn encodings(text: &str) -> Vec<Vec<u8>> {
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    vec![
        text.into(),
        text.trim_end().into(),
        text.replace('\n', "\r").into(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        [b"# relev\xe9\n\n", text.as_bytes()].concat(),
        windows.into(),
    ]
}

/// The same table as people, spreadsheets and archivers save it.
pub fn spellings(text: &str) -> Vec<Vec<u8>> {
    let respelt = [
        text.replace(' ', "\t"),
        text.replace(' ', ","),
        text.replace(' ', ", "),
        text.replace(' ', ";").replace('.', ","),
        text.replace('\n', "  # noted\n\n,,,\n% more\n"),
        format!("Run of 3 May\nfirst second third\n{text}"),
    ];
    let packed = [gzip(text.as_bytes()), bzip2(text.as_bytes())];
    encodings(text).into_iter().chain(respelt.map(String::into_bytes)).chain(packed).collect()
}

pub fn floats(values: &[f32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

pub fn pcd(points: &[Point]) -> Vec<u8> {
    let header = format!("FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nPOINTS {}\nDATA binary\n", points.len());
    [header.as_bytes(), &floats(points.as_flattened())].concat()
}
