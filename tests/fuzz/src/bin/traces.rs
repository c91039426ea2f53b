//! Runs [`kset::fuzzing::traces`].
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    kset::fuzzing::traces::check(input);
});
