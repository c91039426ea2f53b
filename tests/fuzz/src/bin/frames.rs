//! Runs [`kset::fuzzing::frames`].
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    kset::fuzzing::frames::check(input);
});
