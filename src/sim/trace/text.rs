//! From a file's bytes to numbered lines of text, within the limits.

use std::io::Read;

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use flate2::read::MultiGzDecoder;

use super::error::Fault;
use super::{Encoding, MAX_BYTES, MAX_LINE_LEN, MAX_LINES};

const GZIP: &[u8] = b"\x1f\x8b";

/// Files that are taken for traces by mistake: where their mark is, the mark, and what they are.
const NOT_TEXT: [(usize, &[u8], &str); 10] = [
    (0, GZIP, "gzipped more than twice"),
    (0, b"PK\x03\x04", "a zip archive or a spreadsheet"),
    (0, b"\xd0\xcf\x11\xe0", "a spreadsheet"),
    (4, b"1AY&SY", "packed with bzip2"),
    (0, b"\xfd7zXZ", "packed with xz"),
    (0, b"\x28\xb5\x2f\xfd", "packed with zstd"),
    (0, b"7z\xbc\xaf", "a 7z archive"),
    (257, b"ustar", "a tar archive"),
    (0, b"\xff\xfe\0\0", "in UTF-32"),
    (0, b"\0\0\xfe\xff", "in UTF-32"),
];

/// Reads, unpacks and decodes. Bytes that do not decode become U+FFFD: they do no harm in a comment or an
/// unused column, and a node's name that holds one is refused later.
pub(super) fn load(source: impl Read, encoding: Option<Encoding>) -> Result<String, Fault> {
    let mut bytes = drain(source, |cause| format!("cannot be read: {cause}"))?;
    // Web servers often gzip a .gz file again.
    for _ in 0..2 {
        if bytes.starts_with(GZIP) {
            bytes = drain(MultiGzDecoder::new(bytes.as_slice()), |cause| {
                format!("its gzip data is damaged or cut short ({cause}); fetch it again")
            })?;
        }
    }
    let marked = |at: usize, mark| bytes.get(at..).is_some_and(|rest| rest.starts_with(mark));
    if let Some((.., what)) = NOT_TEXT.iter().find(|(at, mark, _)| marked(*at, mark)) {
        return Err(Fault::unreadable(format!(
            "it is {what}; save the trace as UTF-8 text, plain or gzipped"
        )));
    }
    // A byte-order mark overrides the encoding that `decode` is called on.
    let text = encoding.map_or_else(|| unmarked_encoding(&bytes), |named| named.0).decode(&bytes).0;
    check_lines(&text)?;
    if text.bytes().take(1024).filter(|&byte| byte < b'\t').count() > 16 {
        return Err(Fault::unreadable("it is not text; save the trace as UTF-8 text, plain or gzipped"));
    }
    Ok(text.into_owned())
}

fn drain(source: impl Read, explain: impl Fn(std::io::Error) -> String) -> Result<Vec<u8>, Fault> {
    let mut bytes = Vec::new();
    let read = source.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes);
    if read.map_err(|cause| Fault::unreadable(explain(cause)))? > MAX_BYTES {
        let limit = MAX_BYTES >> 20;
        return Err(Fault::too_large(format!(
            "it is over the limit of {limit} MiB, unpacked; use a part of it"
        )));
    }
    Ok(bytes)
}

/// Traces are mostly ASCII, so in UTF-16 every other byte is zero.
fn unmarked_encoding(bytes: &[u8]) -> &'static encoding_rs::Encoding {
    let pairs = bytes.chunks_exact(2).take(512);
    let mostly = |zero: usize| {
        pairs.clone().filter(|pair| pair[zero] == 0 && pair[1 - zero] != 0).count() * 2 > pairs.len()
    };
    match (mostly(0), mostly(1)) {
        (true, _) => UTF_16BE,
        (_, true) => UTF_16LE,
        _ => UTF_8,
    }
}

fn check_lines(text: &str) -> Result<(), Fault> {
    for (number, line) in lines(text) {
        if number > MAX_LINES {
            return Err(Fault::too_large(format!(
                "it is over the limit of {MAX_LINES} lines; use a part of it"
            )));
        }
        if line.len() > MAX_LINE_LEN {
            let advice =
                format!("the line is over the limit of {MAX_LINE_LEN} bytes; put one contact on a line");
            return Err(Fault::too_large(advice).at(number));
        }
    }
    Ok(())
}

/// Lines with their numbers from 1, whether LF, CRLF or CR ends them.
pub(super) fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let mut rest = text;
    (1..).zip(std::iter::from_fn(move || {
        if rest.is_empty() {
            return None;
        }
        let end = rest.bytes().position(|byte| byte == b'\n' || byte == b'\r').unwrap_or(rest.len());
        let (line, after) = rest.split_at(end);
        rest = after.strip_prefix("\r\n").or(after.get(1..)).unwrap_or("");
        Some(line)
    }))
}
