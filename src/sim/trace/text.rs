//! From a file's bytes to numbered lines of text, within the limits.

use std::io::{ErrorKind, Read};

use encoding_rs::{CoderResult, UTF_8, UTF_16BE, UTF_16LE};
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
    let encoding = encoding.map_or_else(|| unmarked_encoding(&bytes), |named| named.0);
    let text = decode(bytes, encoding)?;
    if text.bytes().take(1024).filter(|&byte| byte < b'\t').count() > 16 {
        return Err(Fault::unreadable("it is not text; save the trace as UTF-8 text, plain or gzipped"));
    }
    Ok(text)
}

/// A byte-order mark overrides `encoding`.
fn decode(mut bytes: Vec<u8>, encoding: &'static encoding_rs::Encoding) -> Result<String, Fault> {
    // Most files need no second copy.
    if encoding == UTF_8 && encoding_rs::Encoding::for_bom(&bytes).is_none() {
        match String::from_utf8(bytes) {
            Ok(text) => return Ok(text),
            Err(error) => bytes = error.into_bytes(),
        }
    }
    let mut decoder = encoding.new_decoder();
    let mut text = String::new();
    let mut rest = bytes.as_slice();
    loop {
        text.try_reserve(rest.len() + 16).map_err(|_| out_of_memory())?;
        match decoder.decode_to_string(rest, &mut text, true) {
            (CoderResult::InputEmpty, ..) => return Ok(text),
            (CoderResult::OutputFull, read, _) => rest = &rest[read..],
        }
    }
}

fn out_of_memory() -> Fault {
    Fault::too_large("there is not enough memory to hold it, unpacked; free some memory, or use a part of it")
}

fn drain(source: impl Read, explain: impl Fn(std::io::Error) -> String) -> Result<Vec<u8>, Fault> {
    let mut bytes = Vec::new();
    let read = source.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes);
    let len = read.map_err(|cause| match cause.kind() {
        ErrorKind::OutOfMemory => out_of_memory(),
        _ => Fault::unreadable(explain(cause)),
    })?;
    if len > MAX_BYTES {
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

pub(super) fn check_lines(text: &str) -> Result<(), Fault> {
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

#[cfg(test)]
mod tests {
    use super::*;

    struct Failing(ErrorKind);

    impl Read for Failing {
        fn read(&mut self, _: &mut [u8]) -> std::io::Result<usize> {
            Err(self.0.into())
        }
    }

    #[test]
    fn a_lack_of_memory_is_not_blamed_on_the_file() {
        let fault = |kind| drain(Failing(kind), |_| "damaged".to_owned()).unwrap_err();
        assert_eq!(fault(ErrorKind::OutOfMemory), out_of_memory());
        assert_eq!(fault(ErrorKind::InvalidData), Fault::unreadable("damaged"));
    }
}
