//! A site's folder of secrets: a private certificate authority, the server's certificate, and tokens.

mod owner;

use std::fs;
use std::path::{Path, PathBuf};

use owner::Readers;
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};
use serde::{Deserialize, Serialize};

use super::token::{Role, Token};
use crate::files::{self, FileError};
use crate::formats::text;

pub(super) const SERVER_CERTIFICATE: &str = "server.pem";
pub(super) const SERVER_KEY: &str = "server.key";
const AUTHORITY_CERTIFICATE: &str = "ca.pem";
const AUTHORITY_KEY: &str = "ca.key";
const TOKENS: &str = "tokens.json";

/// A token as the server knows it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Grant {
    pub name: String,
    pub role: Role,
    pub(super) sha256: String,
}

/// The one file that a robot or a client needs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Credentials {
    pub token: Token,
    /// The certificate, as PEM, that the server's must be signed with.
    pub ca: String,
}

impl Credentials {
    pub fn read(path: &Path) -> Result<Self, FileError> {
        // The parser's own message may quote the secret.
        serde_json::from_str(&read_secret(path)?)
            .map_err(|_| FileError::unusable(path, "not a credentials file from `fleetmap secrets issue`"))
    }
}

/// Makes whatever the folder lacks, and a token for each of `holders`; returns their credentials files.
/// Given `hosts`, the server's certificate is made anew for them. Credentials already out stay good.
pub fn issue(folder: &Path, hosts: &[String], holders: &[(String, Role)]) -> Result<Vec<PathBuf>, FileError> {
    make_private_folder(folder)?;
    let _held = hold(folder)?;
    let mut list = if folder.join(TOKENS).exists() { grants(folder)? } else { Vec::new() };
    let mut tokens = Vec::new();
    for (name, role) in holders {
        super::check_name(name).map_err(|fault| FileError::unusable(folder, fault))?;
        if list.iter().any(|grant| grant.name == *name) {
            return Err(FileError::unusable(folder, format!("{name} has a token already; revoke it first")));
        }
        let mut bytes = [0; 32];
        getrandom::fill(&mut bytes).map_err(|error| FileError::unusable(folder, error))?;
        let token = Token::new(hex(&bytes));
        list.push(Grant { name: name.clone(), role: *role, sha256: digest(&token) });
        tokens.push((credentials_path(folder, name), token));
    }
    if !hosts.is_empty() || !folder.join(SERVER_CERTIFICATE).exists() {
        certify(folder, hosts)?;
    }
    let authority = folder.join(AUTHORITY_CERTIFICATE);
    let ca = read_text(&authority)?;
    let credentials = folder.join("credentials");
    owner::creating(&credentials, || make_private_folder(&credentials))?;
    for (path, token) in &tokens {
        write_json(path, &Credentials { token: token.clone(), ca: ca.clone() }, Readers::Few)?;
    }
    write_json(&folder.join(TOKENS), &list, Readers::AsBefore)?;
    Ok(tokens.into_iter().map(|(path, _)| path).collect())
}

/// Withdraws a token. A running server notices within two seconds.
pub fn revoke(folder: &Path, name: &str) -> Result<(), FileError> {
    // Holding a mistyped folder would make it.
    grants(folder)?;
    let _held = hold(folder)?;
    let (gone, kept): (Vec<_>, Vec<_>) = grants(folder)?.into_iter().partition(|grant| grant.name == name);
    if gone.is_empty() || super::check_name(name).is_err() {
        return Err(FileError::unusable(folder, format!("no token is named {name}")));
    }
    write_json(&folder.join(TOKENS), &kept, Readers::AsBefore)?;
    let _ = fs::remove_file(credentials_path(folder, name));
    Ok(())
}

/// The tokens in force.
pub fn grants(folder: &Path) -> Result<Vec<Grant>, FileError> {
    let path = folder.join(TOKENS);
    serde_json::from_str(&read_text(&path)?).map_err(|error| FileError::damaged(&path, error))
}

pub(super) fn digest(token: &Token) -> String {
    hex(ring::digest::digest(&ring::digest::SHA256, token.reveal().as_bytes()).as_ref())
}

/// Refuses a secret that every user of the machine can read. A group may, as Kubernetes needs.
pub(super) fn read_secret(path: &Path) -> Result<String, FileError> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::PermissionsExt;
        if fs::metadata(path).map_err(FileError::io(path))?.permissions().mode() & 0o007 != 0 {
            return Err(FileError::unusable(path, "every user can reach this secret; run `chmod 600` on it"));
        }
    }
    read_text(path)
}

/// As any editor may have saved it.
pub(super) fn read_text(path: &Path) -> Result<String, FileError> {
    text::read_to_string(path).map_err(|error| FileError::unusable(path, error.cause))
}

fn certify(folder: &Path, hosts: &[String]) -> Result<(), FileError> {
    let failed =
        |error: rcgen::Error| FileError::unusable(folder, format!("cannot make a certificate: {error}"));
    let write = |name: &str, pem: String, readers| owner::write(&folder.join(name), &pem, readers);
    let mut authority = timeless("fleetmap site authority", Vec::new()).map_err(failed)?;
    authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    authority.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    if !folder.join(AUTHORITY_CERTIFICATE).exists() {
        let key = KeyPair::generate().map_err(failed)?;
        write(AUTHORITY_KEY, key.serialize_pem(), Readers::Few)?;
        write(AUTHORITY_CERTIFICATE, authority.self_signed(&key).map_err(failed)?.pem(), Readers::AsBefore)?;
    }
    let authority_key = KeyPair::from_pem(&read_secret(&folder.join(AUTHORITY_KEY))?).map_err(failed)?;

    let names = ["localhost", "127.0.0.1", "::1"].map(String::from).into_iter().chain(hosts.iter().cloned());
    let mut server = timeless("fleetmap server", names.collect()).map_err(failed)?;
    server.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    server.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    server.use_authority_key_identifier_extension = true;
    let key = KeyPair::generate().map_err(failed)?;
    let certificate = server.signed_by(&key, &Issuer::new(authority, authority_key)).map_err(failed)?;
    write(SERVER_KEY, key.serialize_pem(), Readers::Few)?;
    write(SERVER_CERTIFICATE, certificate.pem(), Readers::AsBefore)
}

/// Valid from 1970 on, since that is the date on a robot whose clock has no battery.
fn timeless(name: &str, hosts: Vec<String>) -> Result<CertificateParams, rcgen::Error> {
    let mut params = CertificateParams::new(hosts)?;
    params.distinguished_name.push(DnType::CommonName, name);
    params.not_before = rcgen::date_time_ymd(1970, 1, 1);
    params.not_after = rcgen::date_time_ymd(2999, 1, 1);
    Ok(params)
}

fn hold(folder: &Path) -> Result<files::Hold, FileError> {
    owner::creating(&folder.join(files::LOCK), || files::hold_folder(folder))
}

fn write_json(path: &Path, value: &impl Serialize, readers: Readers) -> Result<(), FileError> {
    let text = serde_json::to_string_pretty(value).map_err(|error| FileError::unusable(path, error))?;
    owner::write(path, &(text + "\n"), readers)
}

fn credentials_path(folder: &Path, name: &str) -> PathBuf {
    folder.join("credentials").join(format!("{name}.json"))
}

fn make_private_folder(folder: &Path) -> Result<(), FileError> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(folder).map_err(FileError::io(folder))
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use tokio_rustls::rustls::RootCertStore;
    use tokio_rustls::rustls::client::{WebPkiServerVerifier, danger::ServerCertVerifier};
    use tokio_rustls::rustls::pki_types::{CertificateDer, UnixTime, pem::PemObject};

    use super::*;

    #[test]
    fn old_credentials_trust_a_renewed_certificate_even_in_1970() {
        let folder = tempfile::tempdir().unwrap();
        let files = issue(folder.path(), &[], &[("r".to_owned(), Role::Robot)]).unwrap();
        issue(folder.path(), &["base.example".to_owned()], &[]).unwrap();
        let mut roots = RootCertStore::empty();
        let ca = Credentials::read(&files[0]).unwrap().ca;
        roots.add(CertificateDer::from_pem_slice(ca.as_bytes()).unwrap()).unwrap();
        let verifier =
            WebPkiServerVerifier::builder_with_provider(roots.into(), crate::wire::listen::cryptography())
                .build()
                .unwrap();
        let server = CertificateDer::from_pem_file(folder.path().join(SERVER_CERTIFICATE)).unwrap();
        let at_boot = UnixTime::since_unix_epoch(Duration::from_secs(5));
        let trusts = |host: &str| {
            verifier.verify_server_cert(&server, &[], &host.try_into().unwrap(), &[], at_boot).is_ok()
        };
        assert!(trusts("base.example") && !trusts("other.example"));
    }
}
