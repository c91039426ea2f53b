//! Runs [`kset::fuzzing::datagrams`].
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    kset::fuzzing::datagrams::check(input);
});
