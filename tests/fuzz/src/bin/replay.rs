//! Runs [`kset::fuzzing::replay`].
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    kset::fuzzing::replay::check(input);
});
