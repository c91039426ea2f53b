//! Runs [`kset::fuzzing::log`].
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    kset::fuzzing::log::check(input);
});
