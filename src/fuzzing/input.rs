//! How a fuzzer's bytes are divided.

/// Stands between two pieces. Unlike lengths, it survives when the fuzzer inserts or removes bytes.
const SEPARATOR: [u8; 3] = *b"\xf5|\xf5";

/// The pieces of `input`, each as its first byte, which says what to do, and the rest.
pub(crate) fn pieces(mut input: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (&action, rest) = input.split_first()?;
        let len = rest.array_windows().position(|bytes| *bytes == SEPARATOR).unwrap_or(rest.len());
        input = rest.get(len + SEPARATOR.len()..).unwrap_or_default();
        Some((action, &rest[..len]))
    })
}

/// The input that has these [`pieces`].
pub(crate) fn join(pieces: impl IntoIterator<Item = (u8, impl AsRef<[u8]>)>) -> Vec<u8> {
    let pieces = pieces.into_iter().map(|(action, bytes)| [&[action], bytes.as_ref()].concat());
    pieces.collect::<Vec<_>>().join(&SEPARATOR[..])
}
