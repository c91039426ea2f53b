//! Runs [`kset::fuzzing::entries`].
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    kset::fuzzing::entries::check(input);
});
