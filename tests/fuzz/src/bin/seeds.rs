//! Writes the seeds of each target to a directory of its name, under the current one.

use std::path::Path;
use std::{fs, io};

// The library is instrumented, and so calls into libFuzzer even here.
use libfuzzer_sys as _;

fn main() -> io::Result<()> {
    for target in kset::fuzzing::targets() {
        fs::create_dir_all(target.name)?;
        for (number, seed) in target.seeds.iter().enumerate() {
            fs::write(Path::new(target.name).join(format!("seed-{number}")), seed)?;
        }
    }
    Ok(())
}
