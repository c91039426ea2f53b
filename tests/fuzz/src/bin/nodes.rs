//! Fuzzes what a node receives: datagrams in front of the key check and behind it, and the frames
//! that come out of them.
#![no_main]

#[path = "../../../deployment/hostile_frames/script.rs"]
mod script;

use kset::fuzzing::endpoints::Link;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&mode, input)) = input.split_first() else { return };
    let mut link = Link::new(mode & 1 == 0);
    if mode & 2 == 0 {
        link.play(input);
    } else {
        script::run(input, |frame| link.carry(frame));
    }
});
