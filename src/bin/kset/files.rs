//! The small files that the command reads and writes: keys, tokens and flags.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;

use axum::http::HeaderValue;
use subtle::ConstantTimeEq;

use crate::problem::Problem;

const MAX_FILE_LEN: usize = 1 << 20;
const TOKEN_LEN: std::ops::RangeInclusive<usize> = 16..=1024;

/// Reads text in UTF-8, or in the UTF-16 that Windows shells write.
pub fn read_text(what: &str, path: &Path) -> Result<String, Problem> {
    let refuse =
        |why: &dyn std::fmt::Display| Problem::bad_input(format!("{what} {}: {why}", path.display()));
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_FILE_LEN as u64 + 1).read_to_end(&mut bytes));
    if read.map_err(|cause| refuse(&cause))? > MAX_FILE_LEN {
        return Err(refuse(&"it is over 1 MiB"));
    }
    let (text, _, is_malformed) = encoding_rs::UTF_8.decode(&bytes);
    if is_malformed { Err(refuse(&"it is not UTF-8; save it so")) } else { Ok(text.into_owned()) }
}

/// `N` secure random bytes, as hex digits.
pub fn random_hex<const N: usize>() -> String {
    rand::random::<[u8; N]>().iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Writes a new key to a file that only its owner can read. It never replaces one.
pub fn write_key(path: &Path) -> Result<(), Problem> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let mut file = options.write(true).create_new(true).open(path).map_err(|cause| {
        let advice = if cause.kind() == io::ErrorKind::AlreadyExists { "; it is left as it is" } else { "" };
        Problem::bad_input(format!("cannot create {}: {cause}{advice}", path.display()))
    })?;
    writeln!(file, "{}", random_hex::<32>()).and_then(|()| file.sync_all()).map_err(|cause| {
        let _ = fs::remove_file(path);
        Problem::fault(format!("cannot write {}: {cause}", path.display()))
    })
}

/// The secret that admits to the HTTP API. It has no `Debug` or `Display`, so that it cannot be logged.
#[derive(Clone)]
pub struct ApiToken(String);

impl ApiToken {
    pub fn from_file(path: &Path) -> Result<Self, Problem> {
        let text = read_text("token file", path)?;
        let token = text.trim();
        if !TOKEN_LEN.contains(&token.len()) || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(Problem::bad_input(format!(
                "token file {}: it must hold one word of 16 to 1,024 ASCII characters; `kset keygen` makes one",
                path.display()
            )));
        }
        Ok(Self(token.to_owned()))
    }

    /// Whether `text` has this token in it, in any case.
    pub fn occurs_in(&self, text: &str) -> bool {
        text.to_ascii_lowercase().contains(&self.0.to_ascii_lowercase())
    }

    /// The value of an `Authorization` header.
    pub fn header(&self) -> HeaderValue {
        let mut header =
            HeaderValue::try_from(format!("Bearer {}", self.0)).expect("a token is visible ASCII");
        header.set_sensitive(true);
        header
    }

    /// Whether an `Authorization` header has this token. The time that it takes depends only on the lengths.
    pub fn admits(&self, header: &str) -> bool {
        header.split_once(' ').is_some_and(|(scheme, given)| {
            scheme.eq_ignore_ascii_case("bearer") && given.trim().as_bytes().ct_eq(self.0.as_bytes()).into()
        })
    }
}
